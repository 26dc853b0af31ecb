#include "filter.h"

#include <gnuradio/isac/simulation/amplifier.h>

#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t reach = amplifier_taps - 1, group_len = sums_len / 2, run_len = 1024;
static_assert(reach >= lane_count, "the last vector is read whole");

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
    const float scale = 1 / saturation;
    Aligned<Sample> between(run_len + round_up(reach, group_len)), out(run_len);
    for (size_t done = 0; done < count; done += run_len) {
        const size_t n = std::min(run_len, count - done);
        const size_t wide = std::min(between.size(), count - done + reach);
        filter<amplifier_taps>(x + done, taps, amplifier_taps, wide, between.data());
        for (size_t k = 0; k < n + reach; k += lane_count)
            distortion(Samples::load(&between[k]), scale).store(&between[k]);
        filter<amplifier_taps>(between.data(), taps, amplifier_taps, round_up(n, group_len),
                               out.data());
        for (size_t k = 0; k < n; k += lane_count) {
            const Samples upon = Samples::load(x + done + reach + k);
            (upon + (Samples::load(&out[k]) + distortion(upon, scale))).store(&out[k]);
        }
        std::copy_n(out.data(), n, y + done);
    }
}

} // namespace gr::isac
