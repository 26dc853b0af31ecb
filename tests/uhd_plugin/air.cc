#include "air.h"

#include <algorithm>
#include <cmath>
#include <utility>

#if defined(__x86_64__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("avx512f", "fma", "default")))
#else
#define VECTORISED
#endif

namespace test_usrp
{
namespace
{

constexpr double speed_of_light = 299'792'458;
/// The share of the leakage's amplitude that passes within the radio.
constexpr double crosstalk = 0.056;
constexpr long noise_len = 1 << 17, noise_run = noise_len / 8;
constexpr long taps = 32;
constexpr long block = 128, tile = 32;
constexpr long padding = block + 2 * taps;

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

/// The same, to within 1e-5, from a table.
Filter tabulated_filter(double fraction)
{
    constexpr long steps = 256;
    static const std::vector<Filter> table = [] {
        std::vector<Filter> filters;
        for (long k = 0; k <= steps + 1; ++k)
            filters.push_back(delay_filter(double(k) / steps));
        return filters;
    }();
    const long below = fraction * steps;
    const float share = fraction * steps - below;
    Filter filter;
    for (long k = 0; k < taps; ++k)
        filter[k] = table[below][k] + share * (table[below + 1][k] - table[below][k]);
    return filter;
}

/// One block of the convolution, from taps - 1 samples before it. I and Q are filtered alike.
VECTORISED void filter_block(const Filter& filter, const Sample* in, Sample* out)
{
    using Four = float __attribute__((vector_size(4 * sizeof(Sample)), aligned(4), may_alias));
    for (long at = 0; at < block; at += tile) {
        Four sums[tile / 4] = {}; // which fit in the registers
        for (long k = 0; k < taps; ++k)
#pragma GCC unroll 8
            for (long i = 0; i < tile / 4; ++i)
                sums[i] += filter[taps - 1 - k] * reinterpret_cast<const Four*>(in + at + k)[i];
#pragma GCC unroll 8
        for (long i = 0; i < tile / 4; ++i)
            reinterpret_cast<Four*>(out + at)[i] = sums[i];
    }
}

VECTORISED void turn_block(const Sample* turns, Sample* samples)
{
#pragma omp simd
    for (long i = 0; i < block; ++i)
        samples[i] *= turns[i];
}

VECTORISED void add_scaled(const Sample* in, Sample gain, long count, Sample* out)
{
    const float* x = reinterpret_cast<const float*>(in);
    float* y = reinterpret_cast<float*>(out);
#pragma omp simd
    for (long i = 0; i < 2 * count; i += 2) {
        y[i] += x[i] * gain.real() + x[i + 1] * -gain.imag();
        y[i + 1] += x[i + 1] * gain.real() + x[i] * gain.imag();
    }
}

std::vector<Sample> pad(const std::vector<Sample>& samples)
{
    std::vector<Sample> padded(samples.size() + 2 * padding);
    std::copy(samples.begin(), samples.end(), padded.begin() + padding);
    return padded;
}

double sine_of(double degrees)
{
    return std::sin(degrees * M_PI / 180);
}

/// That of a channel's transmitter and of its antenna's place.
std::complex<double> sending_gain(const Tuning& tuning, size_t channel, double sine)
{
    return std::complex<double>(tuning.tx_gains[channel]) * Pointing().gain(channel, sine);
}

} // namespace

VECTORISED void quantise(Sample* samples, long count)
{
    float* parts = reinterpret_cast<float*>(samples);
#pragma omp simd
    for (long i = 0; i < 2 * count; ++i)
        parts[i] = std::rint(std::min(std::max(parts[i], -1.f), 1.f) * 32767) / 32767;
}

/// An emission at the first receive antenna.
struct Air::Arrival {
    double at;      ///< Where its first sample comes, in samples of the capture.
    double stretch; ///< How much longer it lasts than it did when it was sent, as a share.
    std::complex<double> gain; ///< At its first sample, without the receiver's.
    double tuned;   ///< What the transmitter is tuned to, in Hz. Its phase was 0 at our tick 0.
    double doppler; ///< What the path adds to that.
    double across;  ///< The phase from one antenna to the next.
    const Pointing& sender;
    Tick sent;                 ///< By the sender's clock.
    double out, in, unsteered; ///< The sines at both ends, and the share that meets no beam.
};

Air::Air(Scene scene, unsigned seed) : scene_(std::move(scene)), random_(seed), noise_(noise_len)
{
    std::normal_distribution<float> normal(0, std::pow(10, scene_.noise_db / 20) / std::sqrt(2));
    for (Sample& sample : noise_)
        sample = {normal(random_), normal(random_)};
    quantise(noise_.data(), noise_len);
}

void Air::receive(const Capture& capture, const std::vector<Emission>& emissions, Tick epoch,
                  const Visitor& visitor)
{
    for (Sample* channel : capture.channels)
        for (long done = 0; done < capture.count; done += noise_run)
            std::copy_n(&noise_[random_() % (noise_len - noise_run)],
                        std::min(noise_run, capture.count - done), channel + done);
    touched_.clear();
    for (const Emission& emission : emissions) {
        const std::vector<Sample> padded = pad(emission.samples);
        for (const Target& target : scene_.targets)
            add(padded, echo(target, emission, epoch, capture), capture);
    }
    for (const Emission& emission : visitor.emissions) {
        const std::vector<Sample> padded = pad(emission.samples);
        for (const Path& path : scene_.paths)
            add(padded, visit(path, emission, visitor, capture), capture);
    }
    std::sort(touched_.begin(), touched_.end());
    long done = 0;
    for (const auto& [first, end] : touched_) {
        for (Sample* channel : capture.channels)
            quantise(channel + std::max(first, done), end - std::max(first, done));
        done = std::max(done, end);
    }
}

double Air::carrier(const Tuning& tuning) const
{
    return scene_.carrier ? scene_.carrier : tuning.rx_frequencies[0];
}

Air::Arrival Air::echo(const Target& target, const Emission& emission, Tick epoch,
                       const Capture& capture) const
{
    const Tick sent = emission.start;
    const double sine = sine_of(target.azimuth_deg);
    const bool is_sideways = scene_.has_arrays && &target == &scene_.targets.front();
    const Tuning& tuning = capture.tuning;
    const double wavelength = speed_of_light / carrier(tuning);
    const double elapsed = (sent - epoch) / tuning.clock_rate;
    const double gone = std::remainder(std::abs(target.velocity_mps) * elapsed, 2 * scene_.walk_m);
    const double range = target.range_m + std::copysign(std::abs(gone), target.velocity_mps);
    const double velocity = gone < 0 ? -target.velocity_mps : target.velocity_mps;
    const double ticks = sent - capture.start + 2 * range / speed_of_light * tuning.clock_rate;
    return {ticks / tuning.decimation + scene_.loop_delay,
            0,
            sending_gain(tuning, emission.channel, sine) *
                std::polar(std::pow(10, target.gain_db / 20), -4 * M_PI * range / wavelength),
            tuning.tx_frequency,
            -2 * velocity / wavelength,
            M_PI * sine,
            capture.tx_beams,
            sent,
            is_sideways ? 1 : sine,
            is_sideways ? -1 : sine,
            is_sideways ? crosstalk : 0};
}

/// A converter runs on its radio's reference, so the offset is that of the carrier on the air.
Air::Arrival Air::visit(const Path& path, const Emission& emission, const Visitor& visitor,
                        const Capture& capture) const
{
    const Tick sent = emission.start;
    const double out = sine_of(path.departure_deg), in = sine_of(path.arrival_deg);
    const Tuning& tuning = capture.tuning;
    const double delay = path.length_m / speed_of_light, pace = 1 / (1 + visitor.offset);
    const double ticks = visitor.origin - capture.start + sent * pace + delay * tuning.clock_rate;
    return {ticks / tuning.decimation + scene_.loop_delay,
            pace - 1,
            sending_gain(visitor.tuning, emission.channel, out) *
                std::polar(std::pow(10, path.gain_db / 20), -2 * M_PI * carrier(tuning) * delay),
            visitor.tuning.tx_frequency + visitor.offset * carrier(tuning),
            0,
            M_PI * in,
            visitor.beams,
            sent,
            out,
            in,
            0};
}

/// Within a block the delay and the beams are held, and the channels turn as the first does.
void Air::add(const std::vector<Sample>& padded, const Arrival& arrival, const Capture& capture)
{
    using Phasor = std::complex<double>;
    const Tuning& tuning = capture.tuning;
    const double length = (padded.size() - 2 * padding) * (1 + arrival.stretch);
    const long first = std::max(long(std::floor(arrival.at)) - (taps / 2 - 1), 0L);
    const long end = std::min(long(std::floor(arrival.at + length)) + taps / 2, capture.count);
    if (first >= end)
        return;
    touched_.emplace_back(first, end);

    const double per_hz = 2 * M_PI * tuning.decimation / tuning.clock_rate;
    const double since_0 = double(capture.start) / tuning.decimation + first;
    Phasor gains[max_channels], steps[max_channels];
    for (size_t c = 0; c < capture.channels.size(); ++c) {
        const double shift = arrival.tuned - tuning.rx_frequencies[c];
        const double phase = per_hz * (shift * since_0 + arrival.doppler * (first - arrival.at));
        gains[c] =
            arrival.gain * Phasor(tuning.rx_gains[c]) * std::polar(1.0, phase + arrival.across * c);
        steps[c] = std::polar(1.0, per_hz * (shift + arrival.doppler) * block);
    }
    const double frequency = arrival.tuned - tuning.rx_frequencies[0] + arrival.doppler;
    Sample turns[block], delayed[block];
    Phasor turn = 1;
    const Phasor step = std::polar(1.0, per_hz * frequency);
    for (long i = 0; i < block; ++i, turn *= step)
        turns[i] = turn;

    std::pair<int, int> beams{-2, -2};
    Phasor steered;
    for (long at = first; at < end; at += block) {
        const Tick age = std::max(at - arrival.at, 0.0) * tuning.decimation;
        const std::pair met{arrival.sender.beam_at(arrival.sent + age),
                            capture.rx_beams.beam_at(capture.start + at * tuning.decimation)};
        if (std::exchange(beams, met) != met)
            steered = arrival.unsteered + (1 - arrival.unsteered) *
                                              arrival.sender.gain(met.first, arrival.out) *
                                              capture.rx_beams.gain(met.second, arrival.in);
        const double delay = arrival.at + arrival.stretch * (at + block / 2 - arrival.at);
        const long whole = std::floor(delay);
        filter_block(tabulated_filter(delay - whole), &padded[padding + at - whole - taps / 2],
                     delayed);
        if (frequency != 0)
            turn_block(turns, delayed);
        for (size_t c = 0; c < capture.channels.size(); gains[c] *= steps[c], ++c)
            add_scaled(delayed, Sample(gains[c] * steered), std::min(block, end - at),
                       capture.channels[c] + at);
    }
}

} // namespace test_usrp
