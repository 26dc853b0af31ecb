#include "filter.h"

#include <gnuradio/isac/simulation/amplifier.h>

#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t reach = amplifier_taps - 1, group_len = sums_len / 2, run_len = 1024;

/// Half of what the amplifier adds to the samples.
ISAC_INLINE Samples distortion(const Samples& x, float scale)
{
    const Floats drive = x.squared() * scale;
    const auto root = [](float value) { return std::sqrt(std::sqrt(value)); };
    return x * (0.5f / each_lane(1 + drive * drive, root) - 0.5f);
}

} // namespace

void amplify(const Sample* x, const float* taps, float saturation, size_t count, Sample* y)
{
    constexpr size_t wide_len = run_len + round_up(reach, group_len), in_len = wide_len + reach;
    const float scale = 1 / saturation;
    const size_t total = count + 2 * reach;
    Aligned<Sample> work(run_len + wide_len + in_len);
    Sample *const back = work.data(), *const between = back + run_len,
                  *const edge = between + wide_len;
    for (size_t done = 0; done < total; done += run_len) {
        const size_t n = std::min(run_len, total - done);
        const size_t before = done ? 0 : 2 * reach, first = done + before - 2 * reach;
        const Sample* in = x + first;
        if (before || count - first < in_len) {
            std::fill_n(edge, in_len, Sample());
            std::copy_n(in, std::min(count - first, in_len - before), edge + before);
            in = edge;
        }
        filter<amplifier_taps>(in, taps, amplifier_taps, round_up(n + reach, group_len), between);
        for (size_t k = 0; k < n + reach; k += lane_count)
            distortion(Samples::load(between + k), scale).store(between + k);
        filter<amplifier_taps>(between, taps, amplifier_taps, round_up(n, group_len), back);
        Sample* const to = n == run_len ? y + done : back;
        for (size_t k = 0; k < n; k += lane_count) {
            const Samples upon = Samples::load(in + reach + k);
            (upon + (Samples::load(back + k) + distortion(upon, scale))).store(to + k);
        }
        if (n < run_len)
            std::copy_n(back, n, y + done);
    }
}

} // namespace gr::isac
