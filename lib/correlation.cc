#include "lanes.h"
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
/// Within these, no power of a frame's spectrum leaves the range of a float when it is squared.
constexpr double least_energy = 1e-9, most_energy = 1e9;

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

/// The sum of term(i) over the vectors that start at each i below n. Short runs are added in float.
template <class Term>
double sum_of_vectors(size_t n, Term term)
{
    constexpr size_t run = 64 * Samples::size;
    double total = 0;
    for (size_t first = 0; first < n; first += run) {
        Floats sums{};
        for (size_t i = first; i < std::min(first + run, n); i += Samples::size)
            sums += term(i);
        total += Samples::total(sums);
    }
    return total;
}

/// The sum of (|x|^2 - mean)^2. Subtracting first keeps a nearly flat spectrum's ISL accurate.
double spread_of_power(const Sample* x, size_t n, float mean)
{
    const size_t whole = n - n % Samples::size;
    const auto square = [](auto value) { return value * value; };
    return sum_of_vectors(whole,
                          [=](size_t i) { return square(Samples::load(x + i).squared() - mean); }) +
           sum_of(n - whole, [=](size_t i) { return square(squared(x[whole + i]) - mean); });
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

/// Puts two real power spectra into one complex array, so that one transform inverts both. All are
/// taken in whole vectors.
void pack_powers(const Sample* a, const Sample* b, size_t n, Sample* out)
{
    for (size_t i = 0; i < n; i += Samples::size)
        Samples{Samples::load(a + i).squared(), Samples::load(b + i).squared()}.store(out + i);
}

/// Parts the two inverses by their symmetry about `z_len`, and joins them as even and odd bins.
void unpack_lags(const Sample* z, size_t z_len, const Sample* shift, size_t n, float first,
                 float second, Sample* lags)
{
    const auto joined = [=](const Samples& value, const Samples& mirrored, const Samples& factor) {
        const Samples odd = (value - mirrored.conj()) * factor;
        return (value + mirrored.conj() + odd.times_minus_j()) * first * second;
    };
    size_t l = 0;
    for (; l + Samples::size <= n; l += Samples::size) {
        const Samples mirrored = Samples::load(z + z_len + 1 - Samples::size - l).reversed();
        joined(Samples::load(z + l), mirrored, Samples::load(shift + l)).store(lags + l);
    }
    for (; l < n; ++l) {
        const Samples lag =
            joined(Samples::all(z[l]), Samples::all(z[z_len - l]), Samples::all(shift[l]));
        lags[l] = {lag.re[0], lag.im[0]};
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
    if (!periodic_ && length_ == fft_len_ && length_ % Samples::size == 0) {
        // Most frames need neither padding nor scaling, and then only this one pass.
        work.gain = 1;
        work.r0 = sum_of_vectors(
            length_, [=, odd = work.odd.data(), shift = half_bin_shift_.data()](size_t i) {
                const Samples values = Samples::load(frame + i);
                (values * Samples::load(shift + i).conj()).store(odd + i);
                return values.squared();
            });
        if (work.r0 > least_energy && work.r0 < most_energy) {
            forward_(work.odd.data(), work.odd.data());
            return forward_(frame, work.even.data(), frame + length_);
        }
    }
    work.gain = normalise(frame, length_, work.even.data());
    work.r0 = energy(work.even.data(), length_);
    std::fill(work.even.begin() + length_, work.even.begin() + fft_len_, 0);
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

/// Calls use(i, work) with the spectrum of each frame i, from any thread.
template <class Use>
void Autocorrelator::each_spectrum(const Sample* frames, size_t count, Use use) const
{
    share(count, std::max(grain_for(fft_len_), count / 64), [&](size_t begin, size_t end) {
        thread_local Work work; // new memory would cost a long frame more than its transforms
        for (Aligned<Sample>* bins : {&work.even, &work.odd})
            bins->resize(std::max(bins->size(), fft_len_ + Samples::size));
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
