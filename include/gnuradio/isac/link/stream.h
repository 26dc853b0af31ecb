#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

constexpr double two_pi = 6.283185307179586;

/// A copy with zeros for the samples that are not finite, or whose squares might not be.
Aligned<Sample> tamed(const Sample* x, size_t count);

/// exp(j angle n) for n from 0 to count - 1.
Aligned<Sample> phase_ramp(double angle, size_t count);

/// Finds where a signal repeats itself after `period` samples, for `length` samples.
///
/// The measure is a correlation coefficient, so neither the level nor a DC offset matters. What
/// was already repeating just before, such as a tone, does not count. Samples that are not finite
/// count as silence.
class RepeatFinder
{
public:
    RepeatFinder(size_t period, size_t length, double threshold);

    /// The samples that `find` needs before the first position that it judges.
    size_t history() const { return (earlier_ + window_) * hop_; }

    /// Appends to `starts` each position at which the measure peaks above the threshold, and
    /// returns the number of positions judged. Positions count from x[history()]. The result does
    /// not depend on how a stream is cut, if each call goes on where the last one ended.
    /// A position is judged once `period` + 2 `length` samples, or a few more, follow it.
    size_t find(const Sample* x, size_t count, std::vector<size_t>& starts) const;

private:
    size_t period_, hop_, window_, earlier_; // the last two in hops
    double threshold_;
};

/// Adds up conj(x[n]) x[n + lag], and the mean of both powers, over `folds` stretches that lie
/// `stride` apart, and then over each of `count` runs of `hop` samples. Beyond `size`, x is 0.
void fold_repeats(const Sample* x, size_t size, size_t lag, size_t stride, size_t folds, size_t hop,
                  size_t count, Sample* products, float* energies);

struct Moments {
    std::complex<double> mean;
    double power;
};

Moments moments(const Sample* x, size_t count);

/// An OFDM demodulator that first takes out a constant and a carrier offset.
class OffsetDemodulator
{
public:
    OffsetDemodulator(size_t fft_len, size_t active, size_t cp_len);

    /// In samples: how early a window opens, which is undone. That grows by `step` from one symbol
    /// to the next, and starts again every `period` symbols.
    struct Advance {
        double first, step;
        size_t period;
    };

    size_t active() const { return active_; }

    /// The samples from the start of the first FFT window to the end of the last.
    size_t span(size_t symbols) const { return symbols * symbol_len_ - (symbol_len_ - fft_len_); }

    /// Writes `count` rows as Ofdm::demodulate does. `x` starts at the first FFT window, and
    /// `offset` is in cycles a sample.
    void demodulate(const Sample* x, size_t count, Sample constant, double offset, float gain,
                    const Advance& advance, Sample* rows) const;

private:
    size_t fft_len_, active_, symbol_len_;
    Fft forward_;
};

} // namespace gr::isac
