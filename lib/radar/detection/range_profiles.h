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
    /// The axes must outlive it. It keeps only the delays in `wanted`, until asked for others.
    RangeProfiles(const GridAxes& axes, const Span& wanted);

    /// Uneven subcarriers give profiles that do not repeat, and so end.
    bool reaches(double delay) const;

    /// Takes a grid, less the static channel `response`. Neither may change while it is used.
    void compress(const EchoGrid& grid, const Sample* response);

    Projection project(const Position& position) const;

    /// Writes the matched filter's output in each row, along a delay that migrates.
    void history(double delay, double migration, Sample* out) const;

private:
    struct Track;

    void keep(long first, size_t count) const;
    void keep_all() const;
    void fill() const;
    Track track(double delay, double migration) const;

    const GridAxes& axes_;
    size_t length_; ///< The bins in all the cells
    std::vector<float> deconvolution_;
    EchoGrid grid_{};
    const Sample* response_ = nullptr;
    mutable long first_;   ///< The first bin that is kept
    mutable size_t pitch_; ///< How many are
    mutable std::optional<AxisTransform> transform_;
    mutable Scratch<Sample> bins_;
};

} // namespace gr::isac
