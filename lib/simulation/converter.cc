#include "phasors.h"

#include <gnuradio/isac/simulation/converter.h>
#include <gnuradio/isac/simulation/noise.h>

#include <cmath>
#include <optional>

namespace gr::isac
{
namespace
{

/// A piece stays in the cache for all its passes. None crosses a multiple of `ramp_len`, from which
/// a steady turn is counted in single precision.
constexpr size_t piece_len = 8192, ramp_len = 1 << 16;

/// Turns x by `scale` times the sum of `phases` and start + rate (place + n), in turns.
void rotate(const float* phases, float start, float rate, size_t place, float scale, size_t count,
            Sample* x)
{
    Floats lanes;
    for (size_t lane = 0; lane < lane_count; ++lane)
        lanes[lane] = float(place + Samples::sample_in(lane));
    change_packs(x, count, [&](Sample* pack, size_t done) {
        Pack turns;
        const Floats places = lanes + float(int(done));
        ISAC_FOR_PACK(v)
        {
            const Floats ramp = (places + float(v * lane_count)) * rate + start;
            turns[v] = (Samples::load(phases + done + v * lane_count) + ramp) * scale;
            turns[v] -= each_lane(turns[v], [](float value) { return std::rint(value); });
        }
        const auto turned = phasors(turns, fine_sine, fine_cosine);
        ISAC_FOR_PACK(v)
        {
            Sample* const at = pack + v * lane_count;
            (Samples::load(at) * turned[v]).store(at);
        }
    });
}

void add_image_and_dc(Sample image, Sample dc, size_t count, Sample* y)
{
    change_packs(y, count, [&](Sample* pack, size_t) {
        for (Sample* at = pack; at < pack + pack_len; at += lane_count) {
            const Samples value = Samples::load(at);
            (value + value.conj() * image + Samples::all(dc)).store(at);
        }
    });
}

/// A NaN stays one.
void digitize(int bits, float gain, size_t count, Sample* y)
{
    const float full = std::ldexp(1.f, bits - 1), scale = gain * full, step = 1 / full;
    float* const parts = reinterpret_cast<float*>(y);
    for (size_t k = 0; k < 2 * count; ++k)
        parts[k] = std::min(std::max(std::rint(parts[k] * scale), -full), full - 1) * step;
}

} // namespace

void convert(const Converter& with, const int64_t* clocks, size_t runs, size_t length, Sample* y)
{
    std::optional<PhaseReader> own;
    if (with.oscillator)
        own.emplace(*with.oscillator);
    const bool is_mixed = own || with.shared || with.phase || with.rate;
    Aligned<float> phases(is_mixed ? round_up(std::min(length, piece_len), pack_len) : 0);
    for (size_t run = 0; run < runs; ++run)
        for (size_t done = 0, n; done < length; done += n, y += n) {
            const int64_t clock = clocks[run] + int64_t(done), origin = round_down(clock, ramp_len);
            n = std::min({length - done, piece_len, ramp_len - size_t(clock - origin)});
            if (with.noise_power)
                add_gaussian_noise(with.noise_keys, with.noise_first + int64_t(run * length + done),
                                   with.noise_power, n, y);
            if (is_mixed) {
                const float* const shared =
                    with.shared ? with.shared + run * with.shared_pitch + done : nullptr;
                if (own && shared)
                    std::transform(shared, shared + n, own->read(clock, n), phases.begin(),
                                   std::plus<>());
                else if (own || shared)
                    std::copy_n(own ? own->read(clock, n) : shared, n, phases.begin());
                const double start = std::remainder(with.phase + with.rate * origin, 2 * M_PI);
                rotate(phases.data(), float(start), float(with.rate), clock - origin,
                       with.sign * float(0.5 / M_PI), n, y);
            }
            if (with.image != Sample() || with.dc != Sample())
                add_image_and_dc(with.image, with.dc, n, y);
            if (with.bits)
                digitize(with.bits, with.gain, n, y);
        }
}

} // namespace gr::isac
