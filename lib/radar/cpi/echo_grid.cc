#include "vector_ops.h"

#include <gnuradio/isac/parallel.h>
#include <gnuradio/isac/radar/cpi/echo_grid.h>
#include <gnuradio/isac/simd.h>

#include <algorithm>

namespace gr::isac
{
namespace
{

// Subcarriers are taken in strips, so that their running values stay in the first-level cache.
constexpr size_t strip = 272;

struct Strip {
    alignas(64) float re[strip] = {}, im[strip] = {};

    /// exp(-2 pi j f delay) for the subcarriers from `k` up.
    ISAC_INLINE void set_delay(double delay, size_t k, const Sampling& frequencies)
    {
        constexpr size_t lanes = 16;
        const size_t active = frequencies.size();
        const double angle = -2 * M_PI * delay;
        if (!frequencies.is_even()) {
            for (size_t i = 0; i < std::min(strip, active - k); ++i) {
                const auto phasor = std::polar(1.0, angle * frequencies[k + i]);
                re[i] = float(phasor.real()), im[i] = float(phasor.imag());
            }
            return;
        }
        const auto step = std::polar(1.0, angle / double(active));
        const auto leap = std::polar(1.0, angle / double(active) * lanes);
        auto phasor = std::polar(1.0, angle * frequencies[k]);
        double r[lanes], j[lanes];
        for (size_t i = 0; i < lanes; ++i, phasor *= step)
            r[i] = phasor.real(), j[i] = phasor.imag();
        for (size_t first = 0; first < strip; first += lanes)
#pragma omp simd
            for (size_t i = 0; i < lanes; ++i) {
                re[first + i] = float(r[i]), im[first + i] = float(j[i]);
                const double next = r[i] * leap.real() - j[i] * leap.imag();
                j[i] = r[i] * leap.imag() + j[i] * leap.real(), r[i] = next;
            }
    }
};

/// Adds `count` rows to the three planes of `sums`. Several at once spare most of their traffic.
template <size_t count, bool reciprocal>
void add_rows(const float* rows, size_t n, const float* weights, float regularisation,
              float* __restrict sums)
{
#pragma omp simd
    for (size_t i = 0; i < n; ++i) {
        float re = sums[i], im = sums[n + i], total = sums[2 * n + i];
#pragma GCC unroll 4
        for (size_t m = 0; m < count; ++m) {
            const float* const row = rows + m * EchoGrid::planes * n;
            const float power = row[2 * n + i];
            const float w =
                reciprocal ? weights[m] * regularisation / (regularisation + power) : weights[m];
            re += row[i] * w, im += row[n + i] * w, total += power * w;
        }
        sums[i] = re, sums[n + i] = im, sums[2 * n + i] = total;
    }
}

/// A reflection's phasors in the current row and, if the rows are even, what takes them to the
/// next.
struct Rotation {
    Strip phasor, step;

    /// At row m, for the subcarriers from `k` up.
    ISAC_INLINE void start(double delay, double migration, const GridAxes& axes, size_t m, size_t k)
    {
        phasor.set_delay(delay + migration * axes.times[m], k, axes.frequencies);
        if (axes.times.is_even())
            step.set_delay(migration / double(axes.times.size()), k, axes.frequencies);
    }
};

/// Subtracts from `count` rows from row `m` on, and moves the phasors on.
template <size_t count>
ISAC_INLINE void subtract_rows(const EchoGrid& grid, const std::vector<Reflection>& reflections,
                               Rotation* rotations, size_t m, size_t k, size_t n, float* out)
{
    Strip channel[count];
    for (size_t plane = 0; plane < count * EchoGrid::planes; ++plane) // in the shadow of the sums
        for (size_t i = 0; i < n; i += 16)
            __builtin_prefetch(grid.row(m) + plane * grid.active + k + i);
    for (size_t j = 0; j < reflections.size(); ++j) {
        Sample a[count];
        std::copy_n(&reflections[j].amplitudes[m], count, a);
        Rotation& __restrict rotation = rotations[j];
#pragma omp simd
        for (size_t i = 0; i < strip; ++i) {
            float re = rotation.phasor.re[i], im = rotation.phasor.im[i];
#pragma GCC unroll 4
            for (size_t r = 0; r < count; ++r) {
                channel[r].re[i] = channel[r].re[i] + re * a[r].real() - im * a[r].imag();
                channel[r].im[i] = channel[r].im[i] + re * a[r].imag() + im * a[r].real();
                const float next = re * rotation.step.re[i] - im * rotation.step.im[i];
                im = re * rotation.step.im[i] + im * rotation.step.re[i], re = next;
            }
            rotation.phasor.re[i] = re, rotation.phasor.im[i] = im;
        }
    }
    const size_t plane = grid.active;
    for (size_t r = 0; r < count; ++r) {
        const float* from = grid.row(m + r) + k;
        float* to = out + (from - grid.cells);
#pragma omp simd
        for (size_t i = 0; i < n; ++i) {
            const float power = from[2 * plane + i];
            to[i] = from[i] - power * channel[r].re[i];
            to[plane + i] = from[plane + i] - power * channel[r].im[i];
        }
        if (to != from)
            std::copy_n(from + 2 * plane, n, to + 2 * plane);
    }
}

} // namespace

Reflection reflection(std::complex<double> amplitude, const Position& position,
                      const Sampling& times)
{
    const size_t rows = times.size();
    const double angle = -2 * M_PI * position.doppler;
    const auto step = std::polar(1.0, angle / double(rows));
    Reflection made{position.delay, position.migration, std::vector<Sample>(rows)};
    std::complex<double> value;
    for (size_t m = 0; m < rows; ++m) {
        value = m && times.is_even() ? value * step : amplitude * std::polar(1.0, angle * times[m]);
        made.amplitudes[m] = Sample(value);
    }
    return made;
}

void sum_rows(const EchoGrid& grid, const float* weights, float regularisation, Sample* z, float* p)
{
    const size_t n = grid.active;
    Aligned<float> sums(EchoGrid::planes * n);
    const auto add_four = regularisation ? add_rows<4, true> : add_rows<4, false>;
    const auto add_one = regularisation ? add_rows<1, true> : add_rows<1, false>;
    size_t m = 0;
    for (; m + 4 <= grid.rows; m += 4)
        add_four(grid.row(m), n, weights + m, regularisation, sums.data());
    for (; m < grid.rows; ++m)
        add_one(grid.row(m), n, weights + m, regularisation, sums.data());
    for (size_t k = 0; k < n; ++k)
        z[k] = {sums[k], sums[n + k]}, p[k] = sums[2 * n + k];
}

void static_response(const EchoGrid& grid, const float* weights, float regularisation,
                     Sample* response)
{
    std::vector<float> power(grid.active);
    sum_rows(grid, weights, regularisation, response, power.data());
    for (size_t k = 0; k < grid.active; ++k)
        response[k] = power[k] > 0 ? response[k] / power[k] : 0;
}

void sum_subcarriers(const EchoGrid& grid, const Sample* response, Sample* z, float* p)
{
    const float* h = parts_of(response);
    for (size_t m = 0; m < grid.rows; ++m) {
        const float *re = grid.row(m), *im = re + grid.active, *power = im + grid.active;
        float real = 0, imag = 0, energy = 0;
#pragma omp simd reduction(+ : real, imag, energy)
        for (size_t k = 0; k < grid.active; ++k) {
            const float hr = h[2 * k], hi = h[2 * k + 1];
            const float zr = re[k] - power[k] * hr, zi = im[k] - power[k] * hi;
            real += zr * hr + zi * hi, imag += zi * hr - zr * hi;
            energy += power[k] * (hr * hr + hi * hi);
        }
        z[m] = {real, imag}, p[m] = energy;
    }
}

void residual_cells(const EchoGrid& grid, size_t m, size_t first, size_t count,
                    const Sample* response, Sample gain, const float* weights, Sample* out)
{
    const float *re = grid.row(m) + first, *im = re + grid.active, *power = im + grid.active;
    const float* h = parts_of(response + first);
    weights += first;
    float* to = reinterpret_cast<float*>(out);
    const float gr = gain.real(), gi = gain.imag();
#pragma omp simd
    for (size_t k = 0; k < count; ++k) {
        to[2 * k] = (re[k] - power[k] * (h[2 * k] * gr - h[2 * k + 1] * gi)) * weights[k];
        to[2 * k + 1] = (im[k] - power[k] * (h[2 * k] * gi + h[2 * k + 1] * gr)) * weights[k];
    }
}

void correct_rows(float* cells, size_t rows, size_t active, const Sample* factors,
                  const Sample* shares, const Sample* response)
{
    const float* h = parts_of(response);
    for (size_t m = 0; m < rows; ++m) {
        float *re = cells + m * EchoGrid::planes * active, *im = re + active, *power = im + active;
        const float fr = factors[m].real(), fi = factors[m].imag();
        const float sr = shares[m].real(), si = shares[m].imag();
#pragma omp simd
        for (size_t k = 0; k < active; ++k) {
            const float real =
                re[k] * fr - im[k] * fi - power[k] * (h[2 * k] * sr - h[2 * k + 1] * si);
            im[k] = re[k] * fi + im[k] * fr - power[k] * (h[2 * k] * si + h[2 * k + 1] * sr);
            re[k] = real;
        }
    }
}

void subtract(const EchoGrid& grid, const GridAxes& axes,
              const std::vector<Reflection>& reflections, float* out)
{
    constexpr size_t piece_rows = 128;
    const size_t strips = (grid.active + strip - 1) / strip;
    const size_t pieces = strips * std::max<size_t>(grid.rows / piece_rows, 1);
    const bool is_even = axes.times.is_even();
    share(pieces, grain_for(grid.rows * grid.active / pieces), [&](size_t begin, size_t end) {
        Aligned<Rotation> rotations(reflections.size());
        for (size_t piece = begin; piece < end; ++piece) {
            const size_t k = piece % strips * strip, n = std::min(strip, grid.active - k);
            const size_t first = piece / strips * piece_rows;
            const size_t last = piece + strips < pieces ? first + piece_rows : grid.rows;
            for (size_t m = first; m < last;) {
                for (size_t j = 0; j < reflections.size() && !(m > first && is_even); ++j)
                    rotations[j].start(reflections[j].delay, reflections[j].migration, axes, m, k);
                if (is_even && m + 4 <= last)
                    subtract_rows<4>(grid, reflections, rotations.data(), m, k, n, out), m += 4;
                else
                    subtract_rows<1>(grid, reflections, rotations.data(), m, k, n, out), m += 1;
            }
        }
    });
}

void doppler_moments(const EchoGrid& grid, const GridAxes& axes, double doppler, double migration,
                     Sample* sums)
{
    const auto in_time = reflection(1, {0, -doppler, 0}, axes.times).amplitudes;
    for (size_t k = 0; k < grid.active; k += strip) {
        const size_t n = std::min(strip, grid.active - k);
        Rotation rotation;
        Strip moments[3];
        for (size_t m = 0; m < grid.rows; ++m) {
            if (!m || !axes.times.is_even())
                rotation.start(0, -migration, axes, m, k);
            const float* const power = grid.row(m) + 2 * grid.active + k;
            const float t = float(axes.times[m]), c = in_time[m].real(), s = in_time[m].imag();
#pragma omp simd
            for (size_t i = 0; i < n; ++i) {
                const float a = rotation.phasor.re[i], b = rotation.phasor.im[i];
                const float re = power[i] * (a * c - b * s), im = power[i] * (a * s + b * c);
                moments[0].re[i] += re, moments[0].im[i] += im;
                moments[1].re[i] += t * re, moments[1].im[i] += t * im;
                moments[2].re[i] += t * t * re, moments[2].im[i] += t * t * im;
                rotation.phasor.re[i] = a * rotation.step.re[i] - b * rotation.step.im[i];
                rotation.phasor.im[i] = a * rotation.step.im[i] + b * rotation.step.re[i];
            }
        }
        for (size_t q = 0; q < 3; ++q)
            for (size_t i = 0; i < n; ++i)
                sums[q * grid.active + k + i] = {moments[q].re[i], moments[q].im[i]};
    }
}

} // namespace gr::isac
