#include <gnuradio/isac/radar/echo_grid.h>
#include <gnuradio/isac/simd.h>

#include <algorithm>

namespace gr::isac
{
namespace
{

// Subcarriers are taken in strips, so that their running values stay in the first-level cache.
constexpr size_t strip = 256;
// Rows after which the single-precision phasors are set afresh, before their error builds up.
constexpr size_t stint = 64;

struct Values {
    alignas(64) float re[strip] = {}, im[strip] = {};

    void load(const Sample* from, size_t n)
    {
        for (size_t i = 0; i < n; ++i)
            re[i] = from[i].real(), im[i] = from[i].imag();
    }
    void add_to(Sample* to, size_t n) const
    {
        for (size_t i = 0; i < n; ++i)
            to[i] += Sample(re[i], im[i]);
    }
    /// The rotation of `n` subcarriers from `k` up, at time `t`.
    ISAC_INLINE void turn(Rotation rotation, size_t k, size_t n, double t)
    {
        constexpr size_t lanes = 16;
        const auto step = std::polar(1.0, rotation.slope * t);
        const auto leap = std::polar(1.0, rotation.slope * t * lanes);
        auto phasor = std::polar(1.0, (rotation.first + rotation.slope * k) * t);
        double r[lanes], j[lanes];
        for (size_t i = 0; i < lanes; ++i, phasor *= step)
            r[i] = phasor.real(), j[i] = phasor.imag();
        for (size_t first = 0; first < n; first += lanes)
#pragma omp simd
            for (size_t i = 0; i < lanes; ++i) {
                re[first + i] = float(r[i]), im[first + i] = float(j[i]);
                const double next = r[i] * leap.real() - j[i] * leap.imag();
                j[i] = r[i] * leap.imag() + j[i] * leap.real(), r[i] = next;
            }
    }
};

ISAC_INLINE void rotate(float& re, float& im, float step_re, float step_im)
{
    const float next = re * step_re - im * step_im;
    im = re * step_im + im * step_re, re = next;
}

ISAC_INLINE double time_of(const EchoGrid& grid, size_t m)
{
    return m - (grid.rows - 1) / 2.0;
}

template <bool reciprocal>
ISAC_SIMD void sum_strip(const EchoGrid& grid, const Sample* weights, float regularisation,
                         size_t k, size_t n, Sample* z_sums, Sample* p_sums)
{
    Values z, p;
    for (size_t m = 0; m < grid.rows; ++m) {
        const float *re = grid.row(m) + k, *im = re + grid.active, *power = im + grid.active;
        const float weight_re = weights[m].real(), weight_im = weights[m].imag();
#pragma omp simd
        for (size_t i = 0; i < n; ++i) {
            const float share = reciprocal ? regularisation / (regularisation + power[i]) : 1;
            const float wr = weight_re * share, wi = weight_im * share;
            z.re[i] += re[i] * wr - im[i] * wi, z.im[i] += re[i] * wi + im[i] * wr;
            p.re[i] += power[i] * wr, p.im[i] += power[i] * wi;
        }
    }
    z.add_to(z_sums + k, n);
    p.add_to(p_sums + k, n);
}

/// Adds `count` rows from row `m` on to the four sums, and moves the phasors on.
template <size_t count>
ISAC_INLINE void add_rows(const EchoGrid& grid, size_t m, size_t k, size_t n, const Values& step,
                          Values& phasor, Values* s)
{
    const float* cells = grid.row(m) + k;
    const size_t plane = grid.active;
    const float first = float(time_of(grid, m));
#pragma omp simd
    for (size_t i = 0; i < n; ++i) {
        float er = phasor.re[i], ei = phasor.im[i];
        float zr = 0, zi = 0, tzr = 0, tzi = 0, pr = 0, pi = 0, tpr = 0, tpi = 0;
#pragma GCC unroll 4
        for (size_t r = 0; r < count; ++r) {
            const float* cell = cells + r * EchoGrid::planes * plane + i;
            const float t = first + r, re = cell[0] * er + cell[plane] * ei;
            const float im = cell[plane] * er - cell[0] * ei;
            const float power_re = cell[2 * plane] * er, power_im = cell[2 * plane] * ei;
            zr += re, zi += im, tzr += t * re, tzi += t * im;
            pr += power_re, pi -= power_im, tpr += t * power_re, tpi -= t * power_im;
            const float next = er * step.re[i] - ei * step.im[i];
            ei = er * step.im[i] + ei * step.re[i], er = next;
        }
        phasor.re[i] = er, phasor.im[i] = ei;
        s[0].re[i] += zr, s[0].im[i] += zi, s[1].re[i] += tzr, s[1].im[i] += tzi;
        s[2].re[i] += pr, s[2].im[i] += pi, s[3].re[i] += tpr, s[3].im[i] += tpi;
    }
}

ISAC_SIMD void doppler_strip(const EchoGrid& grid, Rotation rotation, size_t k, size_t n,
                             Sample* out)
{
    Values step, phasor, sums[4];
    step.turn(rotation, k, n, 1);
    for (size_t m = 0; m < grid.rows;) {
        if (m % stint == 0)
            phasor.turn(rotation, k, n, time_of(grid, m));
        if (m + 4 <= grid.rows)
            add_rows<4>(grid, m, k, n, step, phasor, sums), m += 4;
        else
            add_rows<1>(grid, m, k, n, step, phasor, sums), m += 1;
    }
    for (size_t i = 0; i < 4; ++i)
        sums[i].add_to(out + i * grid.active + k, n);
}

ISAC_SIMD void cancel_strip(const EchoGrid& grid, const Sample* fixed, const Sample* moving,
                            Rotation rotation, size_t k, size_t n, float* out)
{
    Values still, amplitude, step, echo;
    still.load(fixed + k, n);
    amplitude.load(moving + k, n);
    step.turn(rotation, k, n, 1);
    const size_t plane = grid.active;
    for (size_t m = 0; m < grid.rows; ++m) {
        if (m % stint == 0) {
            echo.turn(rotation, k, n, time_of(grid, m));
            for (size_t i = 0; i < n; ++i)
                rotate(echo.re[i], echo.im[i], amplitude.re[i], amplitude.im[i]);
        }
        const float* from = grid.row(m) + k;
        float* to = out + (from - grid.cells);
#pragma omp simd
        for (size_t i = 0; i < n; ++i) {
            const float power = from[2 * plane + i];
            to[i] = from[i] - power * (still.re[i] + echo.re[i]);
            to[plane + i] = from[plane + i] - power * (still.im[i] + echo.im[i]);
            rotate(echo.re[i], echo.im[i], step.re[i], step.im[i]);
        }
        if (to != from)
            std::copy_n(from + 2 * plane, n, to + 2 * plane);
    }
}

} // namespace

void sum_rows(const EchoGrid& grid, const Sample* weights, float regularisation, Sample* z,
              Sample* p)
{
    std::fill_n(z, grid.active, 0);
    std::fill_n(p, grid.active, 0);
    for (size_t k = 0; k < grid.active; k += strip) {
        const size_t n = std::min(strip, grid.active - k);
        if (regularisation)
            sum_strip<true>(grid, weights, regularisation, k, n, z, p);
        else
            sum_strip<false>(grid, weights, regularisation, k, n, z, p);
    }
}

void static_response(const EchoGrid& grid, const float* weights, float regularisation,
                     Sample* response)
{
    const std::vector<Sample> real_weights(weights, weights + grid.rows);
    std::vector<Sample> power(grid.active);
    sum_rows(grid, real_weights.data(), regularisation, response, power.data());
    for (size_t k = 0; k < grid.active; ++k)
        response[k] = power[k].real() > 0 ? response[k] / power[k].real() : 0;
}

void doppler_sums(const EchoGrid& grid, Rotation rotation, Sample* sums)
{
    std::fill_n(sums, 4 * grid.active, 0);
    for (size_t k = 0; k < grid.active; k += strip)
        doppler_strip(grid, rotation, k, std::min(strip, grid.active - k), sums);
}

Projection project(const EchoGrid& grid, Rotation rotation, double delay, const double* moments,
                   bool remove_static)
{
    using Complex = std::complex<double>;
    const size_t n = grid.active;
    Aligned<Sample> sums(4 * n);
    doppler_sums(grid, rotation, sums.data());
    const auto frequency = [n](size_t k) { return (double(k) - double(n / 2)) / double(n); };
    const Complex step = std::polar(1.0, 2 * M_PI * delay / double(n));
    Complex phasor = std::polar(1.0, 2 * M_PI * delay * frequency(0));
    Projection result{};
    for (size_t k = 0; k < n; ++k, phasor *= step) {
        const double f = frequency(k), powers[] = {1, f, f * f}, per_row = 1 / double(grid.rows);
        const Complex z[] = {sums[k], Complex(sums[n + k]) * per_row};
        const Complex e[] = {sums[2 * n + k], Complex(sums[3 * n + k]) * per_row};
        const double share = remove_static && moments[k] > 0 ? 1 / moments[k] : 0;
        for (size_t p = 0; p < 2; ++p) {
            for (size_t i = 0; i < 2; ++i)
                result.products[i][p] += z[p] * phasor * powers[i];
            for (size_t q = 0; q < 2; ++q) {
                const Complex inner = moments[(p + q) * n + k] - e[p] * std::conj(e[q]) * share;
                for (size_t i = 0; i < 3; ++i)
                    result.gram[i][p][q] += inner * powers[i];
            }
        }
    }
    return result;
}

void cancel(const EchoGrid& grid, const Sample* fixed, const Sample* moving, Rotation rotation,
            float* out)
{
    for (size_t k = 0; k < grid.active; k += strip)
        cancel_strip(grid, fixed, moving, rotation, k, std::min(strip, grid.active - k), out);
}

} // namespace gr::isac
