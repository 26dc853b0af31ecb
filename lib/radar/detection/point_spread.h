#pragma once

#include <gnuradio/isac/radar/cpi/sampling.h>

#include <array>

namespace gr::isac
{

/// How a point echo spreads along one axis, for energy that lies at its positions x.
class PointSpread
{
public:
    using Moments = std::array<std::complex<double>, 3>;

    /// Only that many `orders` of p are tabulated. The axis must outlive it.
    PointSpread(const std::vector<double>& energy, const Sampling& axis, size_t orders = 3);

    /// The energy-weighted means of x^p exp(2 pi j x distance), for p = 0 to 2, from a table.
    Moments operator()(double distance) const;

    /// The same, summed exactly.
    Moments exact(double distance) const;

    /// The most power that the spread has within half a cell of the nearest whole distance.
    float envelope(double distance) const;

    /// The median of that, over the distances up to `reach`.
    float median_envelope(size_t reach) const;

private:
    const Sampling& axis_;
    std::vector<double> shares_;
    double bins_per_cell_;
    long lead_; ///< The tables' bins before distance 0. With none, they repeat
    std::vector<Aligned<Sample>> tables_;
    std::vector<float> envelope_;
};

/// The sums of energy x^p exp(2 pi j x distance), for p = 0 to 2.
PointSpread::Moments moments_of(const std::vector<double>& energy, const Sampling& axis,
                                double distance);

} // namespace gr::isac
