#pragma once

#include <gnuradio/isac/fft.h>

#include <cstdint>

namespace gr::isac
{

/// Each band of phase noise runs this many times as fast as the next.
constexpr size_t band_ratio = 4;
constexpr size_t band_taps = 12;

/// A phase that is the sum of bands of filtered uniform noise, the fastest first.
struct Oscillator {
    std::vector<uint64_t> keys;
    std::vector<std::vector<float>> filters;
    std::vector<float> interpolators; ///< [band_ratio][band_taps]
};

/// Reads an oscillator's phase at any time. It keeps each band's latest values, since those of the
/// slow bands serve many bursts.
class PhaseReader
{
public:
    explicit PhaseReader(const Oscillator& oscillator);

    /// The phase at `count` samples from `first` on, until the next call.
    const float* read(int64_t first, size_t count) { return read(0, first, count); }

private:
    struct Window {
        int64_t start = 0;
        Aligned<float> values;
    };

    const float* read(size_t band, int64_t first, size_t count);

    const Oscillator& oscillator_;
    std::vector<Window> windows_;
    Aligned<float> noise_, interpolators_;
};

} // namespace gr::isac
