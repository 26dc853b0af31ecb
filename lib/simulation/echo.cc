#include <gnuradio/isac/simd.h>
#include <gnuradio/isac/simulation/echo.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t tap_count = 2 * echo_reach;
/// The delay is held over blocks of this many samples, counted from sample 0.
constexpr int64_t block_len = 1024;
/// A delay that drifts faster, as a free-running clock's does, is held for one group only.
constexpr double fast_drift = 4e-6;
/// Samples filtered together. All go through the same instructions, and so round alike.
constexpr size_t group_len = 64;

using Taps = std::array<float, tap_count>;

/// The Bessel function I0 at 2 sqrt(q), by its power series.
ISAC_INLINE double bessel_i0(double q)
{
    double sum = 1, term = 1;
#pragma GCC unroll 24
    for (int k = 1; k < 24; ++k)
        sum += term *= q * (1. / (k * k));
    return sum;
}

/// Tap i weighs the sample i - echo_reach places after the whole-sample delay.
Taps delay_taps(double fraction)
{
    constexpr double quarter_beta_squared = 25;
    const double sine = std::sin(M_PI * fraction) / bessel_i0(quarter_beta_squared);
    Taps taps;
#pragma omp simd
    for (int i = 0; i < int(tap_count); ++i) {
        const double t = i - int(echo_reach) + fraction, edge = t / echo_reach;
        const double window = bessel_i0(quarter_beta_squared * (1 - edge * edge));
        taps[i] = float(sine * (1 - 2 * (i & 1)) / (M_PI * t) * window);
    }
    if (fraction == 0)
        taps[echo_reach] = 1;
    return taps;
}

std::complex<double> phasor(double cycles)
{
    return std::polar(1., 2 * M_PI * (cycles - std::floor(cycles)));
}

void filter_group(const Sample* x, const Taps& taps, const Sample* rotation, Sample gain,
                  Sample* out)
{
    const float* parts = reinterpret_cast<const float*>(x);
    float sum[2 * group_len] = {};
    for (size_t i = 0; i < tap_count; ++i)
#pragma omp simd
        for (size_t k = 0; k < 2 * group_len; ++k)
            sum[k] += taps[i] * parts[2 * i + k];
    for (size_t k = 0; k < group_len; ++k)
        out[k] = Sample(sum[2 * k], sum[2 * k + 1]) * rotation[k] * gain;
}

void accumulate(const Sample* x, size_t n, Sample* __restrict sums)
{
    for (size_t i = 0; i < n; ++i)
        sums[i] += x[i];
}

/// Rows of delay_taps. Interpolating between them errs by less than -105 dB.
constexpr size_t fraction_count = 512;

const std::vector<Taps>& tap_table()
{
    static const std::vector<Taps> table = [] {
        std::vector<Taps> rows(fraction_count + 1);
        for (size_t row = 0; row < fraction_count; ++row)
            rows[row] = delay_taps(double(row) / fraction_count);
        rows.back()[echo_reach - 1] = 1;
        return rows;
    }();
    return table;
}

/// The filter at one knot. Tap 0 weighs the sample longest + echo_reach places back.
void knot_filter(const Paths& paths, size_t knot, size_t longest, std::vector<Sample>& filter)
{
    const std::vector<Taps>& table = tap_table();
    std::fill(filter.begin(), filter.end(), Sample());
    for (size_t path = knot * paths.count; path < (knot + 1) * paths.count; ++path) {
        const size_t whole = size_t(paths.delays[path]);
        const double place = (paths.delays[path] - whole) * fraction_count;
        const Taps &below = table[size_t(place)], &above = table[size_t(place) + 1];
        const float share = float(place - size_t(place));
        const float real = paths.gains[path].real(), imag = paths.gains[path].imag();
        float* parts = reinterpret_cast<float*>(&filter[longest - whole]);
#pragma omp simd
        for (size_t i = 0; i < tap_count; ++i) {
            const float tap = below[i] + share * (above[i] - below[i]);
            parts[2 * i] += real * tap;
            parts[2 * i + 1] += imag * tap;
        }
    }
}

/// A tap at a knot, and its change up to the next.
struct Ramp {
    size_t index;
    Sample start, change;
};

/// Its four sums for each sample fill half of AVX-512's registers.
constexpr size_t ramp_group_len = 32;

/// The first sample lies `place` samples after the knot.
void filter_ramps(const Sample* x, const std::vector<Ramp>& ramps, int place, float step,
                  Sample* __restrict out)
{
    constexpr size_t width = 2 * ramp_group_len;
    float real[width] = {}, imag[width] = {}, real_change[width] = {}, imag_change[width] = {};
    for (const Ramp& ramp : ramps) {
        const float* parts = reinterpret_cast<const float*>(x + ramp.index);
        const float a = ramp.start.real(), b = ramp.start.imag();
        const float c = ramp.change.real(), d = ramp.change.imag();
#pragma omp simd
        for (size_t k = 0; k < width; ++k) {
            real[k] += a * parts[k];
            imag[k] += b * parts[k];
            real_change[k] += c * parts[k];
            imag_change[k] += d * parts[k];
        }
    }
#pragma omp simd
    for (int k = 0; k < int(width); ++k) {
        const float share = float(place + k / 2) / step;
        real[k] += share * real_change[k];
        imag[k] += share * imag_change[k];
    }
    for (size_t k = 0; k < ramp_group_len; ++k)
        out[k] = Sample(real[2 * k] - imag[2 * k + 1], real[2 * k + 1] + imag[2 * k]);
}

} // namespace

void add_echo(const Echo& echo, double max_delay, const Sample* x, int64_t first, size_t count,
              Sample* y)
{
    std::array<Sample, block_len + group_len> rotation;
    const std::complex<double> step = phasor(echo.doppler);
    std::complex<double> turned = 1;
    for (Sample& value : rotation) {
        value = Sample(turned);
        turned *= step;
    }

    std::array<Sample, group_len + tap_count> short_input{};
    std::array<Sample, group_len> group;
    const int64_t hold = std::abs(echo.drift) > fast_drift ? int64_t(group_len) : block_len;
    for (size_t done = 0; done < count;) {
        const int64_t place = ((first + int64_t(done)) % hold + hold) % hold;
        const double block_start = double(first + int64_t(done) - place);
        double delay = echo.delay + echo.drift * (block_start + hold / 2);
        if (delay < 0 || delay > max_delay)
            delay = std::clamp(delay - max_delay * std::floor(delay / max_delay), 0., max_delay);
        const Taps taps = delay_taps(delay - std::floor(delay));
        const Sample gain(echo.amplitude * phasor(echo.doppler * block_start));

        const size_t span = std::min(count - done, size_t(hold - place));
        const Sample* from = x + done - (size_t(delay) + echo_reach);
        for (size_t k = 0; k < span; k += group_len) {
            const size_t n = std::min(group_len, span - k);
            const Sample* input = from + k;
            if (n < group_len) {
                std::copy_n(input, n + tap_count - 1, short_input.data());
                input = short_input.data();
            }
            filter_group(input, taps, &rotation[place + k], gain, group.data());
            accumulate(group.data(), n, y + done + k);
        }
        done += span;
    }
}

void add_paths(const Paths& paths, const Sample* x, size_t skip, size_t count, Sample* y)
{
    const size_t knots = (skip + count - 1) / paths.step + 2;
    const auto [least, most] =
        std::minmax_element(paths.delays, paths.delays + knots * paths.count);
    const size_t longest = size_t(*most), length = longest - size_t(*least) + tap_count;
    std::vector<Sample> start(length), end(length), short_input(length + ramp_group_len);
    std::vector<Ramp> ramps;
    std::array<Sample, ramp_group_len> group;
    knot_filter(paths, 0, longest, end);
    for (size_t knot = 1, done = 0; knot < knots; ++knot) {
        start.swap(end);
        knot_filter(paths, knot, longest, end);
        ramps.clear();
        for (size_t i = 0; i < length; ++i)
            if (start[i] != Sample() || end[i] != Sample())
                ramps.push_back({i, start[i], end[i] - start[i]});

        for (const size_t stop = std::min(count, knot * paths.step - skip); done < stop;) {
            const Sample* input = x + done - (longest + echo_reach);
            if (count - done < ramp_group_len) {
                std::copy_n(input, count - done + length - 1, short_input.data());
                input = short_input.data();
            }
            filter_ramps(input, ramps, int((skip + done) % paths.step), float(paths.step),
                         group.data());
            const size_t n = std::min(ramp_group_len, stop - done);
            accumulate(group.data(), n, y + done);
            done += n;
        }
    }
}

} // namespace gr::isac
