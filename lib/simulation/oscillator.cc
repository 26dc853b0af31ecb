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

/// Each output of SplitMix64 gives four values.
void uniform_group(uint64_t key, uint64_t group, float* out)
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

/// Adds band_ratio rows that lie `pitch` apart, taking a value from each in turn.
void add_interleaved(const float* rows, size_t pitch, size_t length, float* __restrict out)
{
    for (size_t k = 0; k < length; ++k)
        for (size_t row = 0; row < band_ratio; ++row)
            out[band_ratio * k + row] += rows[row * pitch + k];
}

void rotate_group(float* __restrict parts, const float* phase, float scale)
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

void phase_noise(const NoiseBands& bands, const std::vector<int64_t>& firsts, size_t count,
                 float* out)
{
    // Each run starts on a sample of the slower band. All lie side by side for the filters, whose
    // outputs between two runs are passed over.
    const size_t runs = firsts.size(), row_len = (count + 2 * (band_ratio - 1)) / band_ratio;
    const size_t pitch = row_len * band_ratio + bands.filter_len - 1;
    std::vector<float> noise(runs * pitch), sums(noise.size() - (bands.filter_len - 1));
    std::vector<int64_t> starts(runs);
    for (size_t run = 0; run < runs; ++run) {
        starts[run] = firsts[run] - int64_t(uint64_t(firsts[run]) % band_ratio);
        uniform_noise(*bands.keys, starts[run], pitch, &noise[run * pitch]);
    }
    fir(noise.data(), bands.filters, bands.filter_len, 1, sums.size(), sums.data());

    if (bands.count > 1) {
        NoiseBands slower = bands;
        --slower.count, ++slower.keys, slower.filters += bands.filter_len;
        for (int64_t& start : starts)
            start /= int64_t(band_ratio);
        const size_t taps = bands.interpolator_len, slow_len = row_len + taps - 1;
        const size_t length = runs * slow_len - (taps - 1);
        std::vector<float> slow(runs * slow_len), rows(band_ratio * length);
        phase_noise(slower, starts, slow_len, slow.data());
        for (size_t row = 0; row < band_ratio; ++row)
            fir(slow.data(), bands.interpolators + row * taps, taps, 1, length,
                &rows[row * length]);
        for (size_t run = 0; run < runs; ++run)
            add_interleaved(&rows[run * slow_len], length, row_len, &sums[run * pitch]);
    }
    for (size_t run = 0; run < runs; ++run)
        std::copy_n(&sums[run * pitch + uint64_t(firsts[run]) % band_ratio], count,
                    out + run * count);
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
