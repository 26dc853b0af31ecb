#include "transpose.h"

#include <gnuradio/isac/parallel.h>
#include <gnuradio/isac/phy/otfs.h>

#include <algorithm>
#include <cmath>

namespace gr::isac
{
namespace
{

/// Scales `x`, and rotates it so that x[first] comes first.
void rotate(const Sample* x, size_t n, size_t first, float gain, Sample* out)
{
    out = std::transform(x + first, x + n, out, [=](const Sample& v) { return v * gain; });
    std::transform(x, x + first, out, [=](const Sample& v) { return v * gain; });
}

} // namespace

Otfs::Otfs(size_t delays, size_t dopplers)
    : delays_(delays), dopplers_(dopplers), to_time_(dopplers, Fft::inverse),
      to_frequency_(delays, Fft::forward), to_delay_(delays, Fft::inverse),
      to_doppler_(dopplers, Fft::forward)
{
}

void Otfs::precode(const Sample* grid, Sample* rows) const
{
    thread_local Aligned<Sample> kept;
    const size_t pitch = dopplers_ + 8; // or a column would fall into a few sets of the cache
    kept.resize(delays_ * pitch);
    Sample* const by_time = kept.data();
    share(delays_, grain_for(dopplers_), [&](size_t begin, size_t end) {
        for (size_t i = begin; i < end; ++i)
            to_time_(grid + i * dopplers_, by_time + i * pitch, grid + (i + 2) * dopplers_);
    });
    // Columns are gathered a cache line at a time.
    constexpr size_t line = 8;
    share(dopplers_, line * grain_for(line * delays_), [&](size_t begin, size_t end) {
        Aligned<Sample> strip(line * delays_), bins(delays_);
        for (size_t first = begin; first < end; first += line) {
            const size_t count = std::min(line, end - first);
            for (size_t delay = 0; delay < delays_; ++delay) {
                const Sample* cells = by_time + delay * pitch + first;
                __builtin_prefetch(cells + 16 * pitch);
#pragma GCC unroll 8
                for (size_t i = 0; i < count; ++i)
                    strip[i * delays_ + delay] = cells[i];
            }
            for (size_t i = 0; i < count; ++i) {
                Sample* const row = rows + (first + i) * delays_;
                to_frequency_(&strip[i * delays_], bins.data(), row);
                rotate(bins.data(), delays_, delays_ - delays_ / 2, float(1 / std::sqrt(size())),
                       row);
            }
        }
    });
}

void Otfs::decode(const Sample* rows, Sample* grid) const
{
    const auto by_delay = [&](size_t symbol, Sample* row) {
        rotate(rows + symbol * delays_, delays_, delays_ / 2, float(1 / std::sqrt(size())), row);
        to_delay_(row, row);
    };
    write_transposed(dopplers_, delays_, by_delay, grid);
    for (Sample* row = grid; row < grid + size(); row += dopplers_)
        to_doppler_(row, row);
}

} // namespace gr::isac
