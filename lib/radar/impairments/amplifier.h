#pragma once

#include "polynomial.h"

#include <algorithm>

namespace gr::isac
{

/// Adds a polynomial's distortion to symbols. It works at twice the rate, so that what spreads out
/// of the band does not fold back into it.
///
/// Each lane of a vector follows one stretch of the symbol, so the filters need no shuffles.
class Amplifier
{
public:
    using Row = Lanes<std::min<int>(Samples::size, 8)>;

    /// `length` must be at least 32, and a multiple of 8. The rest is as for `distorted`.
    Amplifier(size_t length, float per_power, const Polynomial& polynomial);

    void operator()(const Sample* symbol, Sample* out);

private:
    size_t rows_;
    float per_power_;
    Polynomial half_; ///< Even and odd samples each give half of the distortion
    Aligned<Row> even_, odd_;
};

} // namespace gr::isac
