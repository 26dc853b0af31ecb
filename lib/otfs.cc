#include <gnuradio/isac/otfs.h>
#include <gnuradio/isac/simd.h>

#include <algorithm>
#include <cmath>
#include <cstring>

namespace gr::isac
{
namespace
{

/// Rows transposed together: one cache line of each column.
constexpr size_t strip_rows = 8;

/// Writes `count` rows of `length` as that many columns of `out`, whose rows are `pitch` long.
ISAC_SIMD void write_as_columns(const Sample* __restrict strip, size_t count, size_t length,
                                Sample* __restrict out, size_t pitch)
{
    for (size_t k = 0; k < length; ++k, out += pitch) {
        if (count == strip_rows) { // a constant count, so that the loop unrolls
            for (size_t i = 0; i < strip_rows; ++i)
                std::memcpy(out + i, strip + i * length + k, sizeof(Sample));
        } else {
            for (size_t i = 0; i < count; ++i)
                out[i] = strip[i * length + k];
        }
    }
}

/// Makes each of `count` rows with make_row(i, row), and writes it as column i of `out`.
template <class MakeRow>
void write_transposed(size_t count, size_t length, MakeRow make_row, Sample* out)
{
    Aligned<Sample> strip(strip_rows * length);
    for (size_t first = 0; first < count; first += strip_rows) {
        const size_t rows = std::min(strip_rows, count - first);
        for (size_t i = 0; i < rows; ++i)
            make_row(first + i, &strip[i * length]);
        write_as_columns(strip.data(), rows, length, out + first, count);
    }
}

/// Scales `x`, and rotates it so that x[first] comes first.
ISAC_SIMD void rotate(const Sample* x, size_t n, size_t first, float gain, Sample* out)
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
    const auto by_time = [&](size_t delay, Sample* row) {
        to_time_(grid + delay * dopplers_, row);
    };
    write_transposed(delays_, dopplers_, by_time, rows);
    Aligned<Sample> bins(delays_);
    for (Sample* row = rows; row < rows + size(); row += delays_) {
        to_frequency_(row, bins.data());
        rotate(bins.data(), delays_, delays_ - delays_ / 2, float(1 / std::sqrt(size())), row);
    }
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
