#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// Finds a signal far below the noise that repeats after `period` samples, but for a known cover.
///
/// It adds up the correlations at every multiple of the period, so it needs to know neither the
/// signal, nor the channel, nor the carrier offset. It works in hops of an eighth of a period.
class TrainingDetector
{
public:
    struct Peak {
        size_t start;
        double deviations; ///< how far it stands out of white noise
    };

    /// A cover is what each symbol of the signal is multiplied by: +1 or -1.
    TrainingDetector(size_t period, size_t symbol_len,
                     const std::vector<std::vector<float>>& covers);

    /// For each cover, the best of the starts at which the longest lies within x.
    std::vector<Peak> strongest(const Sample* x, size_t count) const;

private:
    /// The hops from `first` to `stop`, over which the cover's product is `sign`.
    struct Run {
        size_t first, stop;
        float sign;
    };
    struct Pattern {
        size_t hops;
        std::vector<std::vector<Run>> runs; // at a lag of one period, of two, and so on
        double products;
    };

    size_t period_, longest_ = 0;
    std::vector<Pattern> patterns_;
};

} // namespace gr::isac
