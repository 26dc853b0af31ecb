// The channel that the clean-up measures all else against: a static part, and what moves.

#include "symbol_ops.h"

#include <gnuradio/isac/parallel.h>
#include <gnuradio/isac/radar/cpi/echo_grid.h>

#include <numeric>

namespace gr::isac
{
namespace
{

/// A subcarrier with less than this share of the mean power is empty.
constexpr float least_power = 1e-6f;
/// A symbol's gain strays no further than this if the static channel is one, and no mover's mean.
constexpr float largest_deviation = 0.3f;
/// A real scale explains up to this many cells of a residual by chance, also with shaped power.
constexpr float by_chance = 4;

/// Adds a symbol's weighted Y conj(X) and |X|^2 to the three planes of `sums`.
void accumulate(const Sample* sent, const Sample* received, const float* weights, size_t n,
                float* sums)
{
    const float *x = parts_of(sent), *y = parts_of(received);
    float *re = sums, *im = sums + n, *power = sums + 2 * n;
#pragma omp simd
    for (size_t i = 0; i < n; ++i) {
        const float xr = x[2 * i] * weights[i], xi = x[2 * i + 1] * weights[i];
        re[i] += y[2 * i] * xr + y[2 * i + 1] * xi;
        im[i] += y[2 * i + 1] * xr - y[2 * i] * xi;
        power[i] += x[2 * i] * xr + x[2 * i + 1] * xi;
    }
}

void band_powers(const Sample* values, size_t n, size_t bands, float* powers)
{
    const float* parts = parts_of(values);
    for (size_t band = 0, first = 0; band < bands; ++band) {
        const size_t end = (band + 1) * n / bands;
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (size_t i = 2 * first; i < 2 * end; ++i)
            sum += parts[i] * parts[i];
        powers[band] = sum / float(end - first), first = end;
    }
}

void add_powers(const Sample* values, const float* weights, size_t n, float* __restrict powers,
                float* __restrict counts)
{
    for (size_t i = 0; i < n; ++i)
        powers[i] += squared(values[i]) * weights[i], counts[i] += weights[i];
}

/// The residual's channel by the regularised reciprocal filter, which the data hardly disturbs.
void equalise(const Symbols& symbols, size_t m, float regularisation, Sample* __restrict channel)
{
    const Sample *x = symbols.x(m), *r = symbols.r(m);
    const float* w = symbols.w(m);
    for (size_t k = 0, n = symbols.active; k < n; ++k)
        channel[k] = r[k] * std::conj(x[k]) * (w[k] / (w[k] * squared(x[k]) + regularisation));
}

/// What a symbol becomes in a channel of a few delay bins.
class TappedChannel
{
public:
    TappedChannel(size_t active, DelayBins bins)
        : active_(active), bins_(bins), delays_(delay_count(active)), echo_(delays_.size()),
          forward_(planned(delays_.size(), Fft::forward))
    {
    }

    Sample* echo(const Sample* sent, const Sample* taps)
    {
        for (size_t i = 0; i < bins_.count; ++i)
            delays_[bins_.bins[i]] = taps[i];
        (*forward_)(delays_.data(), echo_.data());
        multiply(echo_.data(), sent, active_, echo_.data());
        return echo_.data();
    }

private:
    size_t active_;
    DelayBins bins_;
    Aligned<Sample> delays_, echo_;
    std::shared_ptr<const Fft> forward_;
};

} // namespace

void fit_static(const Symbols& symbols, Sample* response, float* spectrum, Sample* gains)
{
    const size_t n = symbols.active;
    Aligned<float> sums(EchoGrid::planes * n);
    for (size_t m = 0; m < symbols.count; ++m)
        accumulate(symbols.x(m), symbols.y(m), symbols.w(m), n, sums.data());
    const float* power = &sums[2 * n];
    const float least = least_power * std::accumulate(power, power + n, 0.f) / float(n);
    for (size_t k = 0; k < n; ++k) {
        response[k] = power[k] > least ? Sample(sums[k], sums[n + k]) / power[k] : 0;
        spectrum[k] = power[k] / float(symbols.count);
    }
    share(symbols.count, grain_for(n), [&](size_t begin, size_t end) {
        Aligned<Sample> echo(n);
        for (size_t m = begin; m < end; ++m) {
            multiply(symbols.x(m), response, n, echo.data());
            Sample gain = regress(symbols.y(m), echo.data(), symbols.w(m), n).coefficient();
            if (!(std::abs(gain - 1.f) < largest_deviation))
                gain = 1;
            gains[m] = gain;
            subtract_scaled(symbols.y(m), gain, echo.data(), n, symbols.r(m));
        }
    });
}

void measure_residual(const Symbols& symbols, size_t bands, float* tiles, float* subcarriers)
{
    const size_t n = symbols.active;
    Aligned<float> counts(n);
    std::fill_n(subcarriers, n, 0);
    for (size_t m = 0; m < symbols.count; ++m) {
        band_powers(symbols.r(m), n, bands, tiles + m * bands);
        add_powers(symbols.r(m), symbols.w(m), n, subcarriers, counts.data());
    }
    for (size_t k = 0; k < n; ++k)
        subcarriers[k] = counts[k] > 0 ? subcarriers[k] / counts[k] : 0;
}

void add_delay_powers(const Symbols& symbols, float regularisation, float* powers)
{
    const size_t length = delay_count(symbols.active);
    const auto inverse = planned(length, Fft::inverse);
    Aligned<Sample> channel(length), delays(length);
    for (size_t m = 0; m < symbols.count; ++m) {
        equalise(symbols, m, regularisation, channel.data());
        (*inverse)(channel.data(), delays.data());
        for (size_t k = 0; k < length; ++k)
            powers[k] += squared(delays[k]);
    }
}

void fit_moving(const Symbols& symbols, float regularisation, DelayBins bins, const float* gains,
                Sample* taps, size_t bands, float* tiles)
{
    const size_t n = symbols.active, length = delay_count(n);
    share(symbols.count, grain_for(n), [&](size_t begin, size_t end) {
        const auto inverse = planned(length, Fft::inverse);
        TappedChannel moving(n, bins);
        Aligned<Sample> channel(length), delays(length);
        for (size_t m = begin; m < end; ++m) {
            equalise(symbols, m, regularisation, channel.data());
            (*inverse)(channel.data(), delays.data(), symbols.r(m + 1));
            Sample* own = taps + m * bins.count;
            for (size_t i = 0; i < bins.count; ++i)
                own[i] = delays[bins.bins[i]] * (gains[i] / float(length));
            const Sample* echo = moving.echo(symbols.x(m), own);
            const Sample scale = regress(symbols.r(m), echo, symbols.w(m), n).coefficient();
            subtract_scaled(symbols.r(m), scale, echo, n, symbols.r(m));
            band_powers(echo, n, bands, tiles + m * bands);
            std::for_each_n(own, bins.count, [&](Sample& tap) { tap *= scale; });
            std::for_each_n(tiles + m * bands, bands, [&](float& p) { p *= squared(scale); });
        }
    });
}

void subtract_doppler_spread(const Symbols& symbols, DelayBins bins, const Sample* slopes)
{
    const size_t n = symbols.active, length = symbols.fft_len;
    Aligned<float> ramp(length);
    for (size_t i = 0; i < length; ++i)
        ramp[i] = float((double(i) - double(length - 1) / 2) / double(length) / double(length));
    share(symbols.count, grain_for(n), [&](size_t begin, size_t end) {
        TappedChannel moving(n, bins);
        TimeDomain transform(n, length);
        Aligned<Sample> samples(length);
        for (size_t m = begin; m < end; ++m) {
            Sample* spread = moving.echo(symbols.x(m), slopes + m * bins.count);
            transform.to_samples(spread, samples.data());
            multiply(samples.data(), ramp.data(), length, samples.data());
            transform.to_subcarriers(samples.data(), spread);
            // The scale is fitted, so that it is right even for a Doppler shift that aliases.
            const Regression fit = regress(symbols.r(m), spread, symbols.w(m), n);
            const float scale = fit.coefficient().real();
            const float left = regress(symbols.r(m), symbols.r(m), symbols.w(m), n).energy;
            if (scale * scale * fit.energy < by_chance * left / float(n))
                continue;
            subtract_scaled(symbols.r(m), scale, spread, n, symbols.r(m));
            subtract_scaled(symbols.y(m), scale, spread, n, symbols.y(m));
        }
    });
}

void form_grid(const Symbols& symbols, const Sample* correction, const Sample* rotations,
               size_t group, float* grid)
{
    const size_t n = symbols.active;
    share(symbols.count, group * grain_for(n * group), [&](size_t begin, size_t end) {
        Aligned<Sample> corrected(n);
        for (size_t m = begin; m < end; ++m) {
            float* row = grid + m / group * EchoGrid::planes * n;
            if (m % group == 0)
                std::fill_n(row, EchoGrid::planes * n, 0);
            const auto correct = [turn = rotations[m]](auto y, auto c) { return y * c * turn; };
            map_samples(n, corrected.data(), correct, symbols.y(m), correction);
            accumulate(symbols.x(m), corrected.data(), symbols.w(m), n, row);
        }
    });
}

} // namespace gr::isac
