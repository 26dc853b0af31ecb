#pragma once

#include <gnuradio/isac/simulation/echo.h>

#include <map>

namespace gr::isac
{

/// The samples that one transform gives, and the taps that it takes.
constexpr size_t multipath_block = 384, multipath_taps = 128;
/// The most terms of a tap's polynomial in time.
constexpr size_t max_terms = 5;

/// Delays in samples, gains at the origin, and the sines of the azimuths.
struct Paths {
    const double* delays;
    const Sample* gains;
    const double* sines;
    size_t count;
};

/// Many paths at a segment's centre, each made of a leg out and a leg back.
///
/// Each leg has a delay in samples, its drift in samples a sample, and the sine of its azimuth. A
/// path's phase follows its delay, at `carrier` cycles a sample. Nothing else changes in a segment.
struct LegPairs {
    const double *delays, *drifts, *sines;
    const int32_t *outs, *backs;
    const Sample* gains;
    size_t count;
    double carrier;
};

/// A stretch of time over which each tap is one polynomial. Times are in samples from the start of
/// the run, and blocks are counted from `start`.
struct Segment {
    int64_t start, end;
    double centre, half; ///< The polynomials meet the paths at centre + half nodes[i]
};

/// Input samples `first` to end - 1, around x[0]. All others are zeros.
struct Stream {
    const Sample* x;
    int64_t first, end;
};

/// The echoes of any number of paths at several antennas, by overlap-save.
///
/// A tap's polynomial in the output's time is also one in the input's. So the input is multiplied
/// by each power of the time and transformed, for all antennas, and each needs one transform back.
/// Its cost follows the spread of the delays, and hardly their number.
class Multipath
{
public:
    /// `positions` are in wavelengths. `nodes` lie between -1 and 1, one for each term.
    Multipath(std::vector<double> positions, const Paths& fixed, const std::vector<double>& nodes);

    /// Writes what a segment holds of each antenna's samples 0 to count - 1. `moving` points at the
    /// paths of the first node, and those of the others follow.
    ///
    /// Rounding apart, a sample depends on the input up to echo_reach later. With it, it depends on
    /// all that its block does, but not on `count` or on where the run starts.
    void write(const Segment& segment, const Paths& moving, const std::vector<LegPairs>& pairs,
               const Stream& input, size_t count, Sample* const* outputs) const;

    size_t antennas() const { return positions_.size(); }
    size_t terms() const { return terms_; }

private:
    /// Sets of multipath_taps, by their number: [antenna][term][real, imaginary][tap], last first.
    using Taps = std::map<size_t, Aligned<float>>;

    /// Such a set in frequency: [vector of bins][antenna][term].
    struct Spectra {
        size_t number, terms;
        const float* bins;
    };

    void add_taps(const Paths& paths, size_t term, size_t terms, Taps& taps) const;
    void add_pairs(const std::vector<LegPairs>& all, double half, Taps& taps) const;
    void fit(size_t number, double half, Aligned<float>& taps) const;
    void transform(const Aligned<float>& taps, size_t terms, float* bins) const;

    std::vector<double> positions_, nodes_;
    size_t terms_;
    std::vector<float> to_powers_; ///< [power][node]
    Fft forward_, inverse_;
    Taps fixed_taps_, fixed_bins_;
};

} // namespace gr::isac
