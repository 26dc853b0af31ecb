#include "delay_taps.h"
#include "phasors.h"

#include <gnuradio/isac/simulation/fir.h>

#include <cmath>

namespace gr::isac
{
namespace
{

/// The delay is held over blocks of this many samples, counted from sample 0.
constexpr int64_t block_len = 1024;
/// A delay that drifts faster, as a free-running clock's does, is held for a short block only.
constexpr double fast_drift = 4e-6;
constexpr int64_t short_block_len = 64;

std::complex<double> phasor(double cycles)
{
    return std::polar(1., 2 * M_PI * (cycles - std::floor(cycles)));
}

} // namespace

void add_echo(const Echo& echo, double max_delay, const Sample* x, int64_t first, size_t count,
              Sample* y)
{
    const int64_t hold = std::abs(echo.drift) > fast_drift ? short_block_len : block_len;
    std::vector<Sample> rotation(hold + pack_len), delayed(hold + pack_len);
    const std::complex<double> step = phasor(echo.doppler);
    std::complex<double> turned = 1;
    for (Sample& value : rotation) {
        value = Sample(turned);
        turned *= step;
    }

    for (size_t done = 0, n; done < count; done += n) {
        const int64_t clock = first + int64_t(done), start = round_down(clock, hold);
        double delay = echo.delay + echo.drift * double(start + hold / 2);
        if (delay < 0 || delay > max_delay)
            delay = std::clamp(delay - max_delay * std::floor(delay / max_delay), 0., max_delay);
        const Sample gain(echo.amplitude * phasor(echo.doppler * double(start)));

        n = std::min(count - done, size_t(start + hold - clock));
        fir(x + done - (size_t(delay) + echo_reach), delay_taps(delay - std::floor(delay)).data(),
            delay_tap_count, n, delayed.data());
        change_packs(y + done, n, [&](Sample* pack, size_t offset) {
            for (size_t k = 0; k < pack_len; k += lane_count) {
                const Samples turn = Samples::load(&rotation[clock - start + offset + k]) * gain;
                (Samples::load(pack + k) + Samples::load(&delayed[offset + k]) * turn)
                    .store(pack + k);
            }
        });
    }
}

} // namespace gr::isac
