#include "lanes.h"
#include "transpose.h"
#include "vector_ops.h"

#include <gnuradio/isac/parallel.h>
#include <gnuradio/isac/radar/cpi/range_doppler.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::isac
{
namespace
{

/// Writes or adds `n` cells to a row whose planes lie `plane` floats apart.
template <bool add>
void match(const Sample* sent, const Sample* received, size_t n, float scale, size_t plane,
           float* row)
{
    float *const re = row, *const im = row + plane, *const power = row + 2 * plane;
    size_t i = 0;
    for (; i + Samples::size <= n; i += Samples::size) {
        const Samples x = Samples::load(sent + i);
        const Samples z = Samples::load(received + i) * x.conj();
        const auto write = [&](const Floats& values, float* to) {
            Samples::store(add ? Samples::load(to) + values * scale : values * scale, to);
            if (!add)
                __builtin_prefetch(to + EchoGrid::planes * plane, 1, 2); // the next row
        };
        write(z.re, re + i), write(z.im, im + i), write(x.squared(), power + i);
    }
    for (; i < n; ++i) {
        const Sample z = received[i] * std::conj(sent[i]) * scale;
        re[i] = (add ? re[i] : 0) + z.real(), im[i] = (add ? im[i] : 0) + z.imag();
        power[i] = (add ? power[i] : 0) + squared(sent[i]) * scale;
    }
}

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

void weigh_power(const Sample* x, const float* weights, size_t n, float* out)
{
    for (size_t i = 0; i < n; ++i)
        out[i] = squared(x[i]) * weights[i];
}

} // namespace

RangeDoppler::RangeDoppler(const Layout& layout)
    : layout_(layout), symbol_(layout.fft_len, Fft::forward),
      range_(layout.fft_len * layout.oversampling, Fft::inverse),
      doppler_(velocities(), Fft::inverse)
{
    if (layout.active == 0 || layout.active > layout.fft_len || layout.advance > layout.cp_len ||
        layout.symbols_per_row == 0 || layout.lead > layout.ranges ||
        layout.ranges > layout.fft_len * layout.oversampling)
        throw std::invalid_argument("the radar's layout does not fit its FFT");
}

void RangeDoppler::correlate(const Sample* sent, const Sample* received, const Sample* correction,
                             size_t rows, float* grid) const
{
    const size_t n = layout_.fft_len, active = layout_.active, group = layout_.symbols_per_row;
    const size_t below = active / 2, lowest = n - below;
    share(rows * group, group * grain_for(n * group), [&](size_t begin, size_t end) {
        Aligned<Sample> x(n), y(n);
        for (size_t symbol = begin; symbol < end; ++symbol) {
            // Both windows start early by the same amount, so its phase slope cancels in the
            // product.
            const size_t start = symbol * (n + layout_.cp_len) + layout_.cp_len - layout_.advance;
            symbol_(sent + start, x.data(), sent + start + n + layout_.cp_len);
            symbol_(received + start, y.data(), received + start + n + layout_.cp_len);
            if (correction) {
                multiply(y.data() + lowest, correction, below, y.data() + lowest);
                multiply(y.data(), correction + below, active - below, y.data());
            }
            float* row = grid + symbol / group * EchoGrid::planes * active;
            const auto into_row = [&](size_t bin, size_t count, float* cells) {
                if (symbol % group)
                    match<true>(x.data() + bin, y.data() + bin, count, 1.0f / n, active, cells);
                else
                    match<false>(x.data() + bin, y.data() + bin, count, 1.0f / n, active, cells);
            };
            into_row(lowest, below, row);
            into_row(0, active - below, row + below);
        }
    });
}

double RangeDoppler::compress(const EchoGrid& grid, const Weights& weights, Sample* profiles) const
{
    const size_t n = layout_.fft_len * layout_.oversampling;
    const size_t active = layout_.active, below = active / 2, lead = layout_.lead;
    Aligned<Sample> clutter(active);
    if (weights.remove_static)
        static_response(grid, weights.rows, weights.regularisation, clutter.data());

    Aligned<Sample> spectrum(n), delays(n);
    Sample* const bins = spectrum.data();
    double gain = 0;
    const auto profile = [&](size_t m, Sample* ranges) {
        const auto from_row = [&](size_t k, size_t count, Sample* out) {
            const float *cells = grid.row(m) + k, *window = weights.subcarriers + k;
            const Sample* c = clutter.data() + k;
            return weights.regularisation
                       ? filter<true>(cells, active, c, window, weights.regularisation, count, out)
                       : filter<false>(cells, active, c, window, 0, count, out);
        };
        gain += weights.rows[m] * weights.rows[m] *
                (from_row(0, below, bins + n - below) + from_row(below, active - below, bins));
        range_(bins, delays.data(), reinterpret_cast<const Sample*>(grid.row(m + 1)));
        std::copy(delays.end() - lead, delays.end(), ranges);
        std::copy_n(delays.begin(), layout_.ranges - lead, ranges + lead);
    };
    write_transposed(grid.rows, layout_.ranges, profile, profiles);
    return gain;
}

void RangeDoppler::map(const float* grid, const Weights& weights, float* power) const
{
    const size_t rows = layout_.rows, n = velocities(), half = n / 2;
    thread_local Aligned<Sample> kept;
    kept.resize(rows * layout_.ranges);
    Sample* const profiles = kept.data();
    const double scale = 1 / compress({grid, rows, layout_.active}, weights, profiles);

    Aligned<Sample> history(n), bins(n);
    const auto spectrum = [&](size_t range, float* cells) {
        weigh(profiles + range * rows, weights.rows, float(std::sqrt(scale)), rows, history.data());
        doppler_(history.data(), bins.data());
        weigh_power(bins.data() + n - half, weights.velocities, half, cells);
        weigh_power(bins.data(), weights.velocities + half, n - half, cells + half);
    };
    write_transposed(layout_.ranges, n, spectrum, power);
}

} // namespace gr::isac
