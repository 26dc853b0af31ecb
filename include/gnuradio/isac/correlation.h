#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// Autocorrelation r[l] = sum_k conj(x[k]) x[k + l] of frames of one length, and its sidelobes.
///
/// Frames lie one after another. Each is scaled by a power of two before it is transformed, so its
/// amplitude does not matter. A frame with a NaN or an infinity gives NaN, and so do the sidelobe
/// ratios of a frame of zeros. Any number of threads may share one object.
class Autocorrelator
{
public:
    /// With `periodic`, k + l is taken modulo the length.
    Autocorrelator(size_t length, bool periodic);

    size_t length() const { return length_; }

    /// Writes lags 0 to length - 1 of each frame.
    void correlate(const Sample* frames, size_t count, Sample* lags) const;

    /// Writes each frame's ISL over all lags, by Parseval's theorem: no inverse transform is
    /// needed.
    void isl(const Sample* frames, size_t count, double* isl) const;

    /// Writes each frame's ISL and PSL over lags min_lag to max_lag, which is below the length.
    void sidelobes(const Sample* frames, size_t count, size_t min_lag, size_t max_lag, double* isl,
                   double* psl) const;

private:
    struct Work;
    void transform(const Sample* frame, Work& work) const;
    template <class Use>
    void each_spectrum(const Sample* frames, size_t count, Use use) const;
    void invert(Work& work, size_t count, float gain, Sample* lags) const;

    size_t length_;
    bool periodic_;
    size_t fft_len_;
    Fft forward_, inverse_;
    Aligned<Sample> half_bin_shift_;
};

/// Cross-correlation c[l] = sum_k conj(x[k]) y[k + l], for l from 0 to y_length - 1.
class CrossCorrelator
{
public:
    /// With `periodic`, k + l is taken modulo y_length, and x may be no longer than y.
    CrossCorrelator(size_t x_length, size_t y_length, bool periodic);

    size_t x_length() const { return x_length_; }
    size_t y_length() const { return y_length_; }

    /// Correlates `count` frames of y with as many of x or, if `shared_x`, all with the first.
    void correlate(const Sample* x, bool shared_x, const Sample* y, size_t count,
                   Sample* lags) const;

private:
    size_t x_length_, y_length_, padded_;
    Fft forward_, inverse_;
};

} // namespace gr::isac
