#include <gnuradio/isac/correlation.h>
#include <gnuradio/isac/simd.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>

namespace gr::isac
{
namespace
{

constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();

ISAC_INLINE float power(Sample x)
{
    return x.real() * x.real() + x.imag() * x.imag();
}

ISAC_SIMD double energy(const Sample* x, size_t n)
{
    const float* parts = reinterpret_cast<const float*>(x);
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < 2 * n; ++i)
        sum += double(parts[i]) * parts[i];
    return sum;
}

ISAC_SIMD void scale(const Sample* x, size_t n, double factor, Sample* out)
{
    const float* from = reinterpret_cast<const float*>(x);
    float* to = reinterpret_cast<float*>(out);
    for (size_t i = 0; i < 2 * n; ++i)
        to[i] = float(from[i] * factor);
}

ISAC_SIMD void multiply_conjugate(const Sample* x, Sample* y, size_t n)
{
    for (size_t i = 0; i < n; ++i)
        y[i] *= std::conj(x[i]);
}

ISAC_SIMD void square_magnitude(Sample* x, size_t n)
{
    for (size_t i = 0; i < n; ++i)
        x[i] = power(x[i]);
}

/// The sum of (|x|^2 - mean)^2. Subtracting first keeps a nearly flat spectrum's small ISL
/// accurate.
ISAC_SIMD double spread_of_power(const Sample* x, size_t n, float mean)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < n; ++i) {
        const double excess = power(x[i]) - mean;
        sum += excess * excess;
    }
    return sum;
}

ISAC_SIMD float peak_power(const Sample* x, size_t n)
{
    float peak = 0;
#pragma omp simd reduction(max : peak)
    for (size_t i = 0; i < n; ++i)
        peak = std::max(peak, power(x[i]));
    return peak;
}

/// The spectrum of a zero-padded frame, scaled to an energy near 1.
struct Spectrum {
    Aligned<Sample> padded, bins;
    double gain = 1;          ///< what the frame was multiplied by; NaN if it is not finite
    double scaled_energy = 0; ///< r[0] after that

    explicit Spectrum(size_t length) : padded(length), bins(length) {}

    /// `n` is the same in every call, so the padding stays zero.
    void take(const Fft& forward, const Sample* frame, size_t n)
    {
        const double r0 = energy(frame, n);
        gain = !std::isfinite(r0) ? not_a_number : r0 > 0 ? std::ldexp(1., -std::ilogb(r0) / 2) : 1;
        scaled_energy = r0 * gain * gain;
        scale(frame, n, gain, padded.data());
        forward(padded.data(), bins.data());
    }

    double ratio(double sidelobes) const
    {
        return scaled_energy > 0 ? sidelobes / (scaled_energy * scaled_energy) : not_a_number;
    }
};

size_t padded_length(size_t x_length, size_t y_length, bool periodic)
{
    if (x_length == 0 || y_length == 0)
        throw std::invalid_argument("a frame needs at least one sample");
    if (periodic && x_length > y_length)
        throw std::invalid_argument("a periodic correlation needs x no longer than y");
    return periodic ? y_length : fast_length(x_length + y_length - 1);
}

} // namespace

Autocorrelator::Autocorrelator(size_t length, bool periodic)
    : length_(length), periodic_(periodic), padded_(padded_length(length, length, periodic)),
      forward_(padded_, Fft::forward), inverse_(padded_, Fft::inverse)
{
}

void Autocorrelator::correlate(const Sample* frames, size_t count, Sample* lags) const
{
    Spectrum x(padded_);
    Aligned<Sample> r(padded_);
    for (size_t i = 0; i < count; ++i) {
        x.take(forward_, frames + i * length_, length_);
        square_magnitude(x.bins.data(), padded_);
        inverse_(x.bins.data(), r.data());
        scale(r.data(), length_, 1 / (x.gain * x.gain * padded_), lags + i * length_);
    }
}

void Autocorrelator::isl(const Sample* frames, size_t count, double* isl) const
{
    // The spectrum sees the negative lags too. In a periodic correlation they are lags 1 to N - 1.
    const double sides = periodic_ ? 1 : 2;
    Spectrum x(padded_);
    for (size_t i = 0; i < count; ++i) {
        x.take(forward_, frames + i * length_, length_);
        const double spread = spread_of_power(x.bins.data(), padded_, float(x.scaled_energy));
        isl[i] = x.ratio(length_ > 1 ? spread / (sides * padded_) : 0);
    }
}

void Autocorrelator::sidelobes(const Sample* frames, size_t count, size_t max_lag, double* isl,
                               double* psl) const
{
    if (max_lag >= length_)
        throw std::invalid_argument("max_lag must be below the frame length");
    const double unscale = 1 / (double(padded_) * padded_);
    Spectrum x(padded_);
    Aligned<Sample> r(padded_);
    for (size_t i = 0; i < count; ++i) {
        x.take(forward_, frames + i * length_, length_);
        square_magnitude(x.bins.data(), padded_);
        inverse_(x.bins.data(), r.data());
        isl[i] = x.ratio(energy(r.data() + 1, max_lag) * unscale);
        psl[i] = x.ratio(peak_power(r.data() + 1, max_lag) * unscale);
    }
}

CrossCorrelator::CrossCorrelator(size_t x_length, size_t y_length, bool periodic)
    : x_length_(x_length), y_length_(y_length),
      padded_(padded_length(x_length, y_length, periodic)), forward_(padded_, Fft::forward),
      inverse_(padded_, Fft::inverse)
{
}

void CrossCorrelator::correlate(const Sample* x, bool shared_x, const Sample* y, size_t count,
                                Sample* lags) const
{
    Spectrum a(padded_), b(padded_);
    Aligned<Sample> c(padded_);
    for (size_t i = 0; i < count; ++i) {
        if (i == 0 || !shared_x)
            a.take(forward_, x + i * x_length_, x_length_);
        b.take(forward_, y + i * y_length_, y_length_);
        multiply_conjugate(a.bins.data(), b.bins.data(), padded_);
        inverse_(b.bins.data(), c.data());
        scale(c.data(), y_length_, 1 / (a.gain * b.gain * padded_), lags + i * y_length_);
    }
}

} // namespace gr::isac
