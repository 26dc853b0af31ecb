#include "air.h"

#include <algorithm>
#include <cmath>

#if defined(__x86_64__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define VECTORISED
#endif

namespace test_usrp
{
namespace
{

constexpr double speed_of_light = 299'792'458;
constexpr long noise_len = 1 << 17, noise_run = noise_len / 8;
constexpr long taps = 32;
constexpr long block = 64;

using Filter = std::array<float, taps>;

/// A sinc under Blackman's window, which delays by taps / 2 - 1 + fraction samples.
Filter delay_filter(double fraction)
{
    Filter filter;
    for (long k = 0; k < taps; ++k) {
        const double x = M_PI * (k - (taps / 2 - 1) - fraction), angle = 2 * x / taps;
        const double window = 0.42 + 0.5 * std::cos(angle) + 0.08 * std::cos(2 * angle);
        filter[k] = window * (x == 0 ? 1 : std::sin(x) / x);
    }
    return filter;
}

/// One block of the convolution, from taps - 1 samples before it. I and Q are filtered alike.
VECTORISED void filter_block(const Filter& filter, const Sample* in, Sample* out)
{
    const float* parts = reinterpret_cast<const float*>(in);
    float sums[2 * block] = {};
    for (long k = 0; k < taps; ++k)
#pragma omp simd
        for (long i = 0; i < 2 * block; ++i)
            sums[i] += filter[taps - 1 - k] * parts[2 * k + i];
    std::copy_n(sums, 2 * block, reinterpret_cast<float*>(out));
}

VECTORISED void add_turned(const Sample* in, const Sample* turns, Sample gain, long count,
                           Sample* out)
{
#pragma omp simd
    for (long i = 0; i < count; ++i)
        out[i] += in[i] * turns[i] * gain;
}

} // namespace

VECTORISED void quantise(Sample* samples, long count)
{
    float* parts = reinterpret_cast<float*>(samples);
#pragma omp simd
    for (long i = 0; i < 2 * count; ++i)
        parts[i] = std::rint(std::min(std::max(parts[i], -1.f), 1.f) * 32767) / 32767;
}

Air::Air(Scene scene, unsigned seed) : scene_(std::move(scene)), random_(seed), noise_(noise_len)
{
    std::normal_distribution<float> normal(0, std::pow(10, scene_.noise_db / 20) / std::sqrt(2));
    for (Sample& sample : noise_)
        sample = {normal(random_), normal(random_)};
    quantise(noise_.data(), noise_len);
}

void Air::receive(const std::vector<Emission>& emissions, const Tuning& tuning, Tick epoch,
                  Tick start, long count, const std::vector<Sample*>& channels)
{
    for (Sample* channel : channels)
        for (long done = 0; done < count; done += noise_run)
            std::copy_n(&noise_[random_() % (noise_len - noise_run)],
                        std::min(noise_run, count - done), channel + done);
    for (const Emission& emission : emissions)
        for (const Target& target : scene_.targets)
            add_echo(target, emission, tuning, epoch, start, count, channels);
    for (const Emission& emission : emissions) {
        const long at = (emission.start - start) / tuning.decimation;
        const long first = std::clamp(at, 0L, count);
        const long last = std::clamp<long>(at + emission.samples.size() + reach, 0, count);
        for (Sample* channel : channels)
            quantise(channel + first, last - first);
    }
}

void Air::add_echo(const Target& target, const Emission& emission, const Tuning& tuning, Tick epoch,
                   Tick start, long count, const std::vector<Sample*>& channels) const
{
    const double sample_rate = tuning.clock_rate / tuning.decimation;
    const double wavelength = speed_of_light / (scene_.carrier ? scene_.carrier : tuning.frequency);
    const double elapsed = (emission.start - epoch) / tuning.clock_rate;
    const double gone = std::remainder(std::abs(target.velocity_mps) * elapsed, 2 * scene_.walk_m);
    const double range = target.range_m + std::copysign(std::abs(gone), target.velocity_mps);
    const double velocity = gone < 0 ? -target.velocity_mps : target.velocity_mps;

    // Where the emission's first sample arrives, in samples of the output.
    const double arrival = double(emission.start - start) / tuning.decimation + scene_.loop_delay +
                           2 * range / speed_of_light * sample_rate;
    const Filter filter = delay_filter(arrival - std::floor(arrival));
    const long first = long(std::floor(arrival)) - (taps / 2 - 1), length = emission.samples.size();

    const double turn = -4 * M_PI * velocity / sample_rate / wavelength;
    const double across = M_PI * std::sin(target.azimuth_deg * M_PI / 180);
    const double amplitude = std::pow(10, target.gain_db / 20);
    Sample turns[block], delayed[block];
    for (long i = 0; i < block; ++i)
        turns[i] = std::polar(1.0, turn * i);

    const long end = std::min(first + length + taps, count);
    for (long at = std::max(first, 0L); at < end; at += block) {
        Sample sent[block + taps] = {};
        const long from = at - first - (taps - 1), skipped = std::max(-from, 0L);
        const long available = std::min(block + taps, length - from) - skipped;
        std::copy_n(emission.samples.data() + from + skipped, available, sent + skipped);
        filter_block(filter, sent, delayed);
        const double phase = -4 * M_PI * range / wavelength + turn * (at - arrival);
        for (size_t c = 0; c < channels.size(); ++c) {
            const double time = start / tuning.clock_rate + at / sample_rate;
            const double angle = phase + across * c + 2 * M_PI * tuning.shifts[c] * time;
            const Sample gain = tuning.gains[c] * Sample(std::polar(amplitude, angle));
            add_turned(delayed, turns, gain, std::min(block, end - at), channels[c] + at);
        }
    }
}

} // namespace test_usrp
