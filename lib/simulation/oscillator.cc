#include <gnuradio/isac/simd.h>
#include <gnuradio/isac/simulation/fir.h>
#include <gnuradio/isac/simulation/oscillator.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

namespace gr::isac
{
namespace
{

constexpr size_t group_len = 64;
/// A run's work stays in the cache.
constexpr size_t run_len = 4096;

/// Each output of SplitMix64 gives four values.
ISAC_SIMD void uniform_group(uint64_t key, uint64_t group, float* out)
{
    uint64_t words[group_len / 4];
#pragma omp simd
    for (size_t k = 0; k < group_len / 4; ++k) {
        uint64_t z = key + (group * (group_len / 4) + k) * 0x9e3779b97f4a7c15;
        z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
        z = (z ^ z >> 27) * 0x94d049bb133111eb;
        words[k] = z ^ z >> 31;
    }
    int16_t values[group_len];
    std::memcpy(values, words, sizeof values);
    for (size_t k = 0; k < group_len; ++k)
        out[k] = (values[k] + 0.5f) / 65536;
}

/// Adds band_ratio rows, each `length` long, taking a value from each in turn.
ISAC_SIMD void add_interleaved(const float* rows, size_t length, float* __restrict out)
{
    for (size_t k = 0; k < length; ++k)
        for (size_t row = 0; row < band_ratio; ++row)
            out[band_ratio * k + row] += rows[row * length + k];
}

ISAC_SIMD void rotate_group(float* __restrict parts, const float* phase, float scale)
{
#pragma omp simd
    for (size_t k = 0; k < group_len; ++k) {
        // Taylor's series for half the angle, which is within a quarter turn.
        const float angle = scale * phase[k], turns = std::rint(angle * float(0.5 / M_PI));
        const float half = 0.5f * angle - float(M_PI) * turns, square = half * half;
        float sine = 1, cosine = 1;
#pragma GCC unroll 6
        for (int n = 12; n > 0; n -= 2) {
            sine = 1 - sine * square * (1.f / (n * (n + 1)));
            cosine = 1 - cosine * square * (1.f / (n * (n - 1)));
        }
        sine *= half;
        const float c = 1 - 2 * sine * sine, s = 2 * sine * cosine;
        const float real = parts[2 * k], imag = parts[2 * k + 1];
        parts[2 * k] = real * c - imag * s;
        parts[2 * k + 1] = real * s + imag * c;
    }
}

} // namespace

void uniform_noise(uint64_t key, int64_t first, size_t count, float* out)
{
    std::array<float, group_len> group;
    for (size_t done = 0; done < count;) {
        const uint64_t index = uint64_t(first) + done;
        const size_t skip = index % group_len, n = std::min(group_len - skip, count - done);
        uniform_group(key, index / group_len, n == group_len ? out + done : group.data());
        if (n < group_len)
            std::copy_n(&group[skip], n, out + done);
        done += n;
    }
}

void phase_noise(const NoiseBands& bands, int64_t first, size_t count, float* out)
{
    const size_t skip = uint64_t(first) % band_ratio;
    const size_t total = (skip + count + band_ratio - 1) / band_ratio * band_ratio;
    const int64_t start = first - int64_t(skip);
    std::vector<float> slow;
    if (bands.count > 1) {
        NoiseBands slower = bands;
        --slower.count, ++slower.keys, slower.filters += bands.filter_len;
        slow.resize(total / band_ratio + bands.interpolator_len - 1);
        phase_noise(slower, start / int64_t(band_ratio), slow.size(), slow.data());
    }
    const size_t longest = std::min(run_len, total);
    std::vector<float> noise(longest + bands.filter_len), sum(longest), rows(longest);
    for (size_t done = 0; done < total; done += run_len) {
        const size_t n = std::min(run_len, total - done), row_len = n / band_ratio;
        uniform_noise(*bands.keys, start + int64_t(done), n + bands.filter_len - 1, noise.data());
        fir(noise.data(), bands.filters, bands.filter_len, 1, n, sum.data());
        if (!slow.empty()) {
            for (size_t row = 0; row < band_ratio; ++row)
                fir(&slow[done / band_ratio], bands.interpolators + row * bands.interpolator_len,
                    bands.interpolator_len, 1, row_len, &rows[row * row_len]);
            add_interleaved(rows.data(), row_len, sum.data());
        }
        const size_t from = std::max(done, skip), to = std::min(done + n, skip + count);
        std::copy_n(&sum[from - done], to - from, out + from - skip);
    }
}

void rotate(Sample* x, const float* phase, float scale, size_t count)
{
    size_t done = 0;
    for (; count - done >= group_len; done += group_len)
        rotate_group(reinterpret_cast<float*>(x + done), phase + done, scale);
    std::array<Sample, group_len> rest{};
    std::array<float, group_len> rest_phase{};
    std::copy(x + done, x + count, rest.begin());
    std::copy(phase + done, phase + count, rest_phase.begin());
    rotate_group(reinterpret_cast<float*>(rest.data()), rest_phase.data(), scale);
    std::copy_n(rest.begin(), count - done, x + done);
}

} // namespace gr::isac
