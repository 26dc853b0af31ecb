#pragma once

#include <gnuradio/isac/radar/detection/observation.h>

#include <optional>

namespace gr::isac
{

/// A grid after range compression, from which an echo's projection takes eight bins of each row.
///
/// This is a non-uniform FFT: the subcarriers are divided by the spectrum of a short interpolation
/// kernel, which then gives the unwindowed matched filter at any delay, within about 1e-4.
class RangeProfiles
{
public:
    /// The axes must outlive it.
    explicit RangeProfiles(const GridAxes& axes);

    /// Uneven subcarriers give profiles that do not repeat, and so end.
    bool reaches(double delay) const;

    /// Takes a grid, less the static channel `response`.
    void compress(const EchoGrid& grid, const Sample* response);

    Projection project(const Position& position) const;

    /// Writes the matched filter's output in each row, along a delay that migrates.
    void history(double delay, double migration, Sample* out) const;

private:
    const GridAxes& axes_;
    size_t length_, pitch_; ///< The bins in all the cells, and those from one row to the next
    std::optional<AxisTransform> uneven_;
    std::vector<float> deconvolution_;
    std::unique_ptr<float[]> bins_;
};

} // namespace gr::isac
