#include <gnuradio/isac/simulation/amplifier.h>
#include <gnuradio/isac/simulation/fir.h>

#include <algorithm>
#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t group_len = 64, run_len = 32 * group_len;

/// Turns samples into what the amplifier adds to them, up to the end of a group.
void distort(Sample* x, size_t count, float saturation)
{
    const float scale = 1 / saturation;
    for (size_t done = 0; done < count; done += group_len) {
        float* parts = reinterpret_cast<float*>(x + done);
#pragma omp simd
        for (size_t k = 0; k < group_len; ++k) {
            const float real = parts[2 * k], imag = parts[2 * k + 1];
            const float drive = (real * real + imag * imag) * scale;
            const float change = 1 / std::sqrt(std::sqrt(1 + drive * drive)) - 1;
            parts[2 * k] = real * change;
            parts[2 * k + 1] = imag * change;
        }
    }
}

} // namespace

void amplify(const Sample* x, const float* taps, size_t tap_count, float saturation, size_t count,
             Sample* y)
{
    const size_t reach = tap_count - 1;
    const auto interpolate = [&](const Sample* in, size_t n, Sample* out) {
        fir(reinterpret_cast<const float*>(in), taps, tap_count, 2, 2 * n,
            reinterpret_cast<float*>(out));
    };
    std::vector<Sample> between(run_len + reach + group_len), upon(run_len);
    for (size_t done = 0; done < count; done += run_len) {
        const size_t n = std::min(run_len, count - done);
        interpolate(x + done, n + reach, between.data());
        distort(between.data(), n + reach, saturation);
        interpolate(between.data(), n, y + done);
        std::copy_n(x + done + reach, n, upon.data());
        distort(upon.data(), n, saturation);
        for (size_t k = 0; k < n; ++k)
            y[done + k] = x[done + reach + k] + 0.5f * (y[done + k] + upon[k]);
    }
}

} // namespace gr::isac
