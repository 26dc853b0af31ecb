#pragma once

#include <gnuradio/isac/radar/detection/search.h>

#include <array>

namespace gr::isac
{

using Complex = std::complex<double>;

/// The inner products of something with an echo e, and with f e, t e and f t e.
using Projection = std::array<Complex, 4>;

/// A grid after range compression, from which an echo's projection takes eight bins of each row.
///
/// This is a non-uniform FFT: the subcarriers are divided by the spectrum of a short interpolation
/// kernel, which then gives the unwindowed matched filter at any delay, within about 1e-4.
class RangeProfiles
{
public:
    RangeProfiles(size_t rows, size_t active);

    size_t rows() const { return rows_; }
    size_t active() const { return active_; }

    /// Takes a grid, less the static channel `response`.
    void compress(const EchoGrid& grid, const Sample* response);

    Projection project(const Position& position) const;

    /// Writes the matched filter's output in each row, along a delay that migrates.
    void history(double delay, double migration, Sample* out) const;

private:
    size_t rows_, active_, length_, pitch_;
    std::vector<float> deconvolution_;
    std::unique_ptr<float[]> bins_;
};

} // namespace gr::isac
