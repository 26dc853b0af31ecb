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
      to_delay_(delays, Fft::inverse), to_doppler_(dopplers, Fft::forward),
      to_frequency_(delays, float(1 / std::sqrt(size())))
{
}

/// Calls use(first, count, rows) for a few rows at a time, from any thread.
template <class Use>
void Otfs::precode_in_strips(const Sample* grid, Use use) const
{
    constexpr size_t line = ColumnFft::width;
    const size_t pitch = dopplers_ + line; // or a column would fall into a few sets of the cache
    const Scratch<Sample> by_time(delays_ * pitch);
    share(delays_, 2 * grain_for(dopplers_), [&](size_t begin, size_t end) {
        for (size_t i = begin; i < end; ++i)
            to_time_(grid + i * dopplers_, by_time.data() + i * pitch, grid + (i + 2) * dopplers_);
    });
    share(dopplers_, line * grain_for(line * delays_), [&](size_t begin, size_t end) {
        const Scratch<Sample> rows(line * delays_);
        for (size_t first = begin; first < end; first += line) {
            const size_t count = std::min(line, end - first);
            to_frequency_(by_time.data() + first, pitch, count, rows.data());
            use(first, count, rows.data());
        }
    });
}

void Otfs::precode(const Sample* grid, Sample* rows) const
{
    precode_in_strips(grid, [&](size_t first, size_t count, const Sample* strip) {
        std::copy_n(strip, count * delays_, rows + first * delays_);
    });
}

float Otfs::modulate(const Sample* grids, size_t count, const Sample* pilots, const Ofdm& modem,
                     const float* weights, Sample* symbols) const
{
    std::vector<float> peaks(count * dopplers_ + 1);
    share(count, grain_for(size()), [&](size_t begin, size_t end) {
        for (size_t i = begin; i < end; ++i)
            precode_in_strips(grids + i * size(), [&](size_t first, size_t rows, Sample* strip) {
                const size_t at = i * dopplers_ + first;
                if (pilots)
                    std::transform(strip, strip + rows * delays_, pilots + first * delays_, strip,
                                   std::plus());
                peaks[at] = modem.modulate(strip, rows, weights, symbols + at * modem.symbol_len());
            });
    });
    return *std::max_element(peaks.begin(), peaks.end());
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
