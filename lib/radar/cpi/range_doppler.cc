#include "transpose.h"

#include <gnuradio/isac/parallel.h>
#include <gnuradio/isac/radar/cpi/range_doppler.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace gr::isac
{
namespace
{

/// Filters `n` cells of a row, less `clutter`. Returns the gain that noise has in their sum.
template <bool reciprocal>
float filter(const float* row, size_t plane, const Sample* clutter, const float* window,
             float regularisation, size_t n, Sample* bins)
{
    const float *re = row, *im = row + plane, *power = row + 2 * plane;
    const float* c = reinterpret_cast<const float*>(clutter);
    float* out = reinterpret_cast<float*>(bins);
    float gain = 0;
#pragma omp simd reduction(+ : gain)
    for (size_t i = 0; i < n; ++i) {
        const float weight =
            reciprocal ? window[i] * regularisation / (regularisation + power[i]) : window[i];
        out[2 * i] = (re[i] - power[i] * c[2 * i]) * weight;
        out[2 * i + 1] = (im[i] - power[i] * c[2 * i + 1]) * weight;
        gain += weight * weight * power[i];
    }
    return gain;
}

void weigh(const Sample* x, const float* weights, float gain, size_t n, Sample* out)
{
    for (size_t i = 0; i < n; ++i)
        out[i] = x[i] * (weights[i] * gain);
}

/// How many transforms of that length a thread takes at a time: whole cache lines of the result.
size_t lines_for(size_t length)
{
    return 16 * grain_for(8 * length);
}

} // namespace

RangeDoppler::RangeDoppler(const Layout& layout)
    : layout_(layout),
      range_(layout.axes.frequencies, layout.range_bins, -long(layout.lead), layout.ranges),
      doppler_(layout.axes.times, layout.velocities, -long(layout.velocities / 2),
               layout.velocities)
{
    if (layout.lead > layout.ranges || layout.ranges > layout.range_bins)
        throw std::invalid_argument("the map's ranges do not fit its transform");
}

double RangeDoppler::compress(const float* cells, const Weights& weights, Sample* profiles) const
{
    const EchoGrid rows = grid(cells);
    const size_t active = rows.active;
    Aligned<Sample> clutter(active);
    if (weights.remove_static)
        static_response(rows, weights.rows, weights.regularisation, clutter.data());

    std::vector<double> gains(rows.rows);
    share(rows.rows, lines_for(layout_.range_bins), [&](size_t begin, size_t end) {
        AxisTransform::Workspace room(range_);
        const auto profile = [&](size_t m, Sample* ranges) {
            float own = 0;
            const auto from_row = [&](size_t k, size_t count, Sample* out) {
                const float *row = rows.row(m) + k, *window = weights.subcarriers + k;
                const Sample* c = clutter.data() + k;
                const float r = weights.regularisation;
                own += (r ? filter<true> : filter<false>)(row, active, c, window, r, count, out);
            };
            range_(from_row, room, ranges, reinterpret_cast<const Sample*>(rows.row(m + 1)));
            gains[m] = weights.rows[m] * weights.rows[m] * own;
        };
        write_transposed(begin, end, rows.rows, layout_.ranges, profile, profiles);
    });
    return std::accumulate(gains.begin(), gains.end(), 0.0);
}

/// convert(amplitude, gain) gives a cell of the map, whose power that gain must multiply.
template <class Cell, class Convert>
void RangeDoppler::transform(const float* grid, const Weights& weights, Convert convert,
                             Cell* cells) const
{
    const size_t rows = layout_.axes.times.size(), n = layout_.velocities;
    const Scratch<Sample> profiles(rows * layout_.ranges);
    const float scale = float(std::sqrt(1 / compress(grid, weights, profiles.data())));
    share(layout_.ranges, lines_for(n), [&](size_t begin, size_t end) {
        AxisTransform::Workspace room(doppler_);
        Aligned<Sample> lines(n);
        const auto spectrum = [&](size_t range, Cell* __restrict column) {
            const auto from_profile = [&](size_t m, size_t count, Sample* out) {
                weigh(profiles.data() + range * rows + m, weights.rows + m, scale, count, out);
            };
            doppler_(from_profile, room, lines.data());
            std::transform(lines.begin(), lines.end(), weights.velocities, column, convert);
        };
        write_transposed(begin, end, layout_.ranges, n, spectrum, cells);
    });
}

void RangeDoppler::map(const float* grid, const Weights& weights, float* power) const
{
    transform(grid, weights, [](const Sample& z, float gain) { return squared(z) * gain; }, power);
}

void RangeDoppler::spectra(const float* grid, const Weights& weights, Sample* amplitudes) const
{
    transform(
        grid, weights, [](const Sample& z, float gain) { return z * std::sqrt(gain); }, amplitudes);
}

} // namespace gr::isac
