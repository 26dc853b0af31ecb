#include <gnuradio/isac/echo.h>
#include <gnuradio/isac/simd.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t tap_count = 2 * echo_reach;
/// The delay is held over blocks of this many samples, counted from sample 0.
constexpr int64_t block_len = 1024;
/// Samples filtered together. All go through the same instructions, and so round alike.
constexpr size_t group_len = 64;

using Taps = std::array<float, tap_count>;

/// The Bessel function I0 at 2 sqrt(q), by its power series.
ISAC_INLINE double bessel_i0(double q)
{
    double sum = 1, term = 1;
#pragma GCC unroll 24
    for (int k = 1; k < 24; ++k)
        sum += term *= q * (1. / (k * k));
    return sum;
}

/// Tap i weighs the sample i - echo_reach places after the whole-sample delay.
ISAC_SIMD Taps delay_taps(double fraction)
{
    constexpr double quarter_beta_squared = 25;
    const double sine = std::sin(M_PI * fraction) / bessel_i0(quarter_beta_squared);
    Taps taps;
#pragma omp simd
    for (int i = 0; i < int(tap_count); ++i) {
        const double t = i - int(echo_reach) + fraction, edge = t / echo_reach;
        const double window = bessel_i0(quarter_beta_squared * (1 - edge * edge));
        taps[i] = float(sine * (1 - 2 * (i & 1)) / (M_PI * t) * window);
    }
    if (fraction == 0)
        taps[echo_reach] = 1;
    return taps;
}

std::complex<double> phasor(double cycles)
{
    return std::polar(1., 2 * M_PI * (cycles - std::floor(cycles)));
}

ISAC_SIMD void filter_group(const Sample* x, const Taps& taps, const Sample* rotation, Sample gain,
                            Sample* out)
{
    const float* parts = reinterpret_cast<const float*>(x);
    float sum[2 * group_len] = {};
    for (size_t i = 0; i < tap_count; ++i)
#pragma omp simd
        for (size_t k = 0; k < 2 * group_len; ++k)
            sum[k] += taps[i] * parts[2 * i + k];
    for (size_t k = 0; k < group_len; ++k)
        out[k] = Sample(sum[2 * k], sum[2 * k + 1]) * rotation[k] * gain;
}

ISAC_SIMD void accumulate(const Sample* x, size_t n, Sample* __restrict sums)
{
    for (size_t i = 0; i < n; ++i)
        sums[i] += x[i];
}

} // namespace

void add_echo(const Echo& echo, double max_delay, const Sample* x, int64_t first, size_t count,
              Sample* y)
{
    std::array<Sample, block_len + group_len> rotation;
    const std::complex<double> step = phasor(echo.doppler);
    std::complex<double> turned = 1;
    for (Sample& value : rotation) {
        value = Sample(turned);
        turned *= step;
    }

    std::array<Sample, group_len + tap_count> short_input{};
    std::array<Sample, group_len> group;
    for (size_t done = 0; done < count;) {
        const int64_t place = ((first + int64_t(done)) % block_len + block_len) % block_len;
        const double block_start = double(first + int64_t(done) - place);
        double delay = echo.delay + echo.drift * (block_start + block_len / 2);
        if (delay < 0 || delay > max_delay)
            delay = std::clamp(delay - max_delay * std::floor(delay / max_delay), 0., max_delay);
        const Taps taps = delay_taps(delay - std::floor(delay));
        const Sample gain(echo.amplitude * phasor(echo.doppler * block_start));

        const size_t span = std::min(count - done, size_t(block_len - place));
        const Sample* from = x + done - (size_t(delay) + echo_reach);
        for (size_t k = 0; k < span; k += group_len) {
            const size_t n = std::min(group_len, span - k);
            const Sample* input = from + k;
            if (n < group_len) {
                std::copy_n(input, n + tap_count - 1, short_input.data());
                input = short_input.data();
            }
            filter_group(input, taps, &rotation[place + k], gain, group.data());
            accumulate(group.data(), n, y + done + k);
        }
        done += span;
    }
}

} // namespace gr::isac
