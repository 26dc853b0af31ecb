#include "vector_ops.h"

#include <gnuradio/isac/correlation.h>
#include <gnuradio/isac/parallel.h>

#include <cmath>
#include <limits>
#include <stdexcept>

namespace gr::isac
{
namespace
{

constexpr float not_a_number = std::numeric_limits<float>::quiet_NaN();

/// Writes x times a power of two that brings its peak near 1, and returns that gain. It is NaN if x
/// is not finite.
float normalise(const Sample* x, size_t n, Sample* out)
{
    const float peak = peak_component(x, n);
    const int exponent = peak > 0 ? std::clamp(std::ilogb(peak), -126, 126) : 0;
    const float gain = std::isfinite(peak) ? std::ldexp(1.f, -exponent) : not_a_number;
    for (size_t i = 0; i < n; ++i)
        out[i] = x[i] * gain;
    return gain;
}

/// Two factors, since their product may lie outside a float's range.
void scale(const Sample* x, size_t n, float first, float second, Sample* out)
{
    for (size_t i = 0; i < n; ++i)
        out[i] = x[i] * first * second;
}

double energy(const Sample* x, size_t n)
{
    return sum_of(2 * n, [=](size_t i) { return parts_of(x)[i] * parts_of(x)[i]; });
}

/// The sum of (|x|^2 - mean)^2. Subtracting first keeps a nearly flat spectrum's ISL accurate.
double spread_of_power(const Sample* x, size_t n, float mean)
{
    return sum_of(n, [=](size_t i) { return (squared(x[i]) - mean) * (squared(x[i]) - mean); });
}

float peak_power(const Sample* x, size_t n)
{
    float peak = 0;
#pragma omp simd reduction(max : peak)
    for (size_t i = 0; i < n; ++i) {
        const float value = squared(x[i]);
        peak = value > peak ? value : peak;
    }
    return peak;
}

void multiply_conjugate(const Sample* x, const Sample* y, size_t n, Sample* out)
{
    for (size_t i = 0; i < n; ++i)
        out[i] = std::conj(x[i]) * y[i];
}

/// Puts two real power spectra into one complex array, so that one transform inverts both.
void pack_powers(const Sample* a, const Sample* b, size_t n, Sample* out)
{
    for (size_t i = 0; i < n; ++i)
        out[i] = {squared(a[i]), squared(b[i])};
}

/// Parts the two inverses by their symmetry about `z_len`, and joins them as even and odd bins.
void unpack_lags(const Sample* z, size_t z_len, const Sample* shift, size_t n, float first,
                 float second, Sample* __restrict lags)
{
    const Sample* const end = z + z_len;
    for (size_t l = 0; l < n; ++l) {
        uint64_t both_parts; // moved as one word, which vectorises where a reversed pair does not
        std::memcpy(&both_parts, end - l, sizeof both_parts);
        std::memcpy(static_cast<void*>(lags + l), &both_parts, sizeof both_parts);
    }
    for (size_t l = 0; l < n; ++l) {
        const Sample even = z[l] + std::conj(lags[l]), odd = (z[l] - std::conj(lags[l])) * shift[l];
        lags[l] = Sample(even.real() + odd.imag(), even.imag() - odd.real()) * first * second;
    }
}

size_t checked(size_t length)
{
    if (length == 0)
        throw std::invalid_argument("a frame needs at least one sample");
    return length;
}

} // namespace

/// An aperiodic correlation needs the spectrum of the frame padded to twice its length. Its even
/// bins are the frame's own spectrum and its odd bins that of the frame shifted by half a bin, so
/// the zeros are never transformed. A periodic one has no odd bins.
struct Autocorrelator::Work {
    Aligned<Sample> even, odd;
    float gain = 1; ///< what the frame was multiplied by
    double r0 = 0;  ///< its energy after that

    explicit Work(size_t fft_len) : even(fft_len + 1), odd(fft_len) {}

    double relative(double sidelobes) const { return r0 > 0 ? sidelobes / r0 / r0 : not_a_number; }
};

Autocorrelator::Autocorrelator(size_t length, bool periodic)
    : length_(checked(length)), periodic_(periodic),
      fft_len_(periodic ? length : fast_length(length)), forward_(fft_len_, Fft::forward),
      inverse_(fft_len_, Fft::inverse)
{
    for (size_t n = 0; n < (periodic ? 0 : fft_len_); ++n)
        half_bin_shift_.emplace_back(std::polar(1., M_PI * double(n) / double(fft_len_)));
}

void Autocorrelator::transform(const Sample* frame, Work& work) const
{
    work.gain = normalise(frame, length_, work.even.data());
    work.r0 = energy(work.even.data(), length_);
    std::fill(work.even.begin() + length_, work.even.end(), 0);
    if (!periodic_) {
        multiply_conjugate(half_bin_shift_.data(), work.even.data(), fft_len_, work.odd.data());
        forward_(work.odd.data(), work.odd.data());
    }
    forward_(work.even.data(), work.even.data(), frame + length_);
}

/// Writes the first `count` lags of the frame, as if it had been multiplied by work.gain / gain.
void Autocorrelator::invert(Work& work, size_t count, float gain, Sample* lags) const
{
    Sample* const z = work.even.data();
    const float first = 1 / float(periodic_ ? fft_len_ : 4 * fft_len_) / gain, second = 1 / gain;
    if (periodic_) {
        multiply_conjugate(z, z, fft_len_, work.odd.data());
        inverse_(work.odd.data(), z, lags);
        scale(z, count, first, second, lags);
    } else {
        pack_powers(z, work.odd.data(), fft_len_, z);
        inverse_(z, z, lags);
        z[fft_len_] = z[0];
        unpack_lags(z, fft_len_, half_bin_shift_.data(), count, first, second, lags);
    }
}

/// Calls use(i, work) with the spectrum of each frame i, on up to two threads.
template <class Use>
void Autocorrelator::each_spectrum(const Sample* frames, size_t count, Use use) const
{
    share(count, std::max(grain_for(fft_len_), count / 16), [&](size_t begin, size_t end) {
        Work work(fft_len_);
        for (size_t i = begin; i < end; ++i) {
            transform(frames + i * length_, work);
            use(i, work);
        }
    });
}

void Autocorrelator::correlate(const Sample* frames, size_t count, Sample* lags) const
{
    each_spectrum(frames, count, [&](size_t i, Work& work) {
        invert(work, length_, work.gain, lags + i * length_);
    });
}

void Autocorrelator::isl(const Sample* frames, size_t count, double* isl) const
{
    each_spectrum(frames, count, [&](size_t i, Work& work) {
        double spread = spread_of_power(work.even.data(), fft_len_, float(work.r0));
        if (!periodic_) // twice the bins, and they see the negative lags too
            spread = (spread + spread_of_power(work.odd.data(), fft_len_, float(work.r0))) / 4;
        isl[i] = work.relative(length_ > 1 ? spread / double(fft_len_) : 0);
    });
}

void Autocorrelator::sidelobes(const Sample* frames, size_t count, size_t min_lag, size_t max_lag,
                               double* isl, double* psl) const
{
    if (max_lag >= length_)
        throw std::invalid_argument("max_lag must be below the frame length");
    if (min_lag > max_lag + 1)
        throw std::invalid_argument("min_lag must not lie beyond max_lag");
    each_spectrum(frames, count, [&](size_t i, Work& work) {
        Sample* const lags = work.odd.data();
        invert(work, max_lag + 1, 1, lags);
        isl[i] = work.relative(energy(lags + min_lag, max_lag + 1 - min_lag));
        psl[i] = work.relative(peak_power(lags + min_lag, max_lag + 1 - min_lag));
    });
}

CrossCorrelator::CrossCorrelator(size_t x_length, size_t y_length, bool periodic)
    : x_length_(checked(x_length)), y_length_(checked(y_length)),
      padded_(periodic ? y_length : fast_length(x_length + y_length - 1)),
      forward_(padded_, Fft::forward), inverse_(padded_, Fft::inverse)
{
    if (periodic && x_length > y_length)
        throw std::invalid_argument("a periodic correlation needs x no longer than y");
}

void CrossCorrelator::correlate(const Sample* x, bool shared_x, const Sample* y, size_t count,
                                Sample* lags) const
{
    const auto transform = [&](const Sample* frame, size_t length, Aligned<Sample>& bins) {
        const float gain = normalise(frame, length, bins.data());
        std::fill(bins.begin() + length, bins.end(), 0);
        forward_(bins.data(), bins.data());
        return gain;
    };
    Aligned<Sample> a(padded_), b(padded_);
    float x_gain = 1;
    for (size_t i = 0; i < count; ++i) {
        if (i == 0 || !shared_x)
            x_gain = transform(x + i * x_length_, x_length_, a);
        const float y_gain = transform(y + i * y_length_, y_length_, b);
        multiply_conjugate(a.data(), b.data(), padded_, b.data());
        inverse_(b.data(), b.data());
        scale(b.data(), y_length_, 1 / float(padded_) / x_gain, 1 / y_gain, lags + i * y_length_);
    }
}

} // namespace gr::isac
