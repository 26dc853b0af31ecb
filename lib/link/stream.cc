#include "vector_ops.h"

#include <gnuradio/isac/link/stream.h>
#include <gnuradio/isac/parallel.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace gr::isac
{
namespace
{

/// Sums over two runs of samples, a and b: of conj(a) b, of each alone, and of both energies.
struct Correlation {
    std::complex<double> product, a, b;
    double energy;
};

Correlation compare(const Sample* a, const Sample* b, size_t n)
{
    Samples products{}, a_sums{}, b_sums{};
    Floats energies{};
    size_t i = 0;
    for (; i + Samples::size <= n; i += Samples::size) {
        const Samples p = Samples::load(a + i), q = Samples::load(b + i);
        __builtin_prefetch(b + i + 256);
        products = products + q * p.conj(), a_sums = a_sums + p, b_sums = b_sums + q;
        energies += p.squared() + q.squared();
    }
    Sample product = products.total(), a_sum = a_sums.total(), b_sum = b_sums.total();
    float energy = Samples::total(energies);
    for (; i < n; ++i) {
        product += b[i] * std::conj(a[i]), a_sum += a[i], b_sum += b[i];
        energy += squared(a[i]) + squared(b[i]);
    }
    return {product, a_sum, b_sum, energy};
}

void add_moments(const Sample* x, size_t count, Moments& sums)
{
    Samples totals[2] = {};
    Floats energies[2] = {};
    size_t i = 0;
    for (; i + 2 * Samples::size <= count; i += 2 * Samples::size)
        for (size_t half = 0; half < 2; ++half) {
            const Samples values = Samples::load(x + i + half * Samples::size);
            totals[half] = totals[half] + values, energies[half] += values.squared();
        }
    sums.mean += (totals[0] + totals[1]).total();
    sums.power += Samples::total(energies[0] + energies[1]);
    for (; i < count; ++i)
        sums.mean += x[i], sums.power += squared(x[i]);
}

} // namespace

Aligned<Sample> tamed(const Sample* x, size_t count)
{
    Aligned<Sample> result(count);
    std::transform(x, x + count, result.begin(),
                   [](Sample value) { return squared(value) < 1e30f ? value : 0; });
    return result;
}

Aligned<Sample> phase_ramp(double angle, size_t count)
{
    Aligned<Sample> result(count);
    constexpr size_t run = 32; // each is the first, turned
    const auto step = std::polar(1.0, angle), leap = std::polar(1.0, angle * run);
    std::complex<double> phasor = 1;
    for (size_t i = 0; i < std::min(run, count); ++i, phasor *= step)
        result[i] = Sample(phasor);
    phasor = leap;
    for (size_t at = run; at < count; at += run, phasor *= leap) {
        const auto turned = [turn = Sample(phasor)](auto value) { return value * turn; };
        map_samples(std::min(run, count - at), &result[at], turned, result.data());
    }
    return result;
}

RepeatFinder::RepeatFinder(size_t period, size_t length, double threshold)
    : period_(period), hop_(std::max<size_t>(period / 8, 1)), window_((length + hop_ - 1) / hop_),
      earlier_((length + period) / hop_), threshold_(threshold)
{
    if (period == 0 || length < period)
        throw std::invalid_argument("a repeat must be at least one period long");
}

size_t RepeatFinder::find(const Sample* x, size_t count, std::vector<size_t>& starts) const
{
    const size_t hops = count > period_ ? (count - period_) / hop_ : 0;
    if (hops < earlier_ + 3 * window_)
        return 0;
    std::vector<Correlation> sums(hops);
    share(hops, 4 * grain_for(hop_), [&](size_t begin, size_t end) {
        for (size_t h = begin; h < end; ++h) {
            const Sample *a = x + h * hop_, *b = a + period_;
            sums[h] = compare(a, b, hop_);
            if (!std::isfinite(sums[h].energy))
                sums[h] = compare(tamed(a, hop_).data(), tamed(b, hop_).data(), hop_);
        }
    });

    // Each window is summed afresh: a running sum would not recover from a burst 80 dB stronger.
    const size_t windows = hops - window_ + 1;
    const double length = window_ * hop_;
    std::vector<double> measure(windows);
    for (size_t h = 0; h < windows; ++h) {
        Correlation sum = sums[h];
        for (size_t i = h + 1; i < h + window_; ++i) {
            sum.product += sums[i].product;
            sum.a += sums[i].a;
            sum.b += sums[i].b;
            sum.energy += sums[i].energy;
        }
        // Taking the means out leaves only rounding errors of a constant.
        const auto covariance = sums[h].product = sum.product - std::conj(sum.a) * sum.b / length;
        const double variance = (sum.energy - (std::norm(sum.a) + std::norm(sum.b)) / length) / 2;
        const double least = threshold_ * threshold_ * variance * variance;
        if (h >= earlier_ && variance > 1e-6 * sum.energy && std::norm(covariance) > least &&
            std::norm(covariance - sums[h - earlier_].product) > least / 4)
            measure[h] = std::norm(covariance) / (variance * variance);
    }

    const size_t first = earlier_ + window_, end = windows - window_;
    for (size_t h = first; h < end; ++h) {
        const double* here = measure.data() + h;
        if (*here > 0 && std::max_element(here - window_, here + window_ + 1) == here)
            starts.push_back((h - first) * hop_);
    }
    return (end - first) * hop_;
}

void fold_repeats(const Sample* x, size_t size, size_t lag, size_t stride, size_t folds, size_t hop,
                  size_t count, Sample* products, float* energies)
{
    share(count, 1 + 2048 / hop, [=](size_t begin, size_t end) {
        const size_t length = (end - begin) * hop;
        Aligned<Sample> sums(length, 0), powers(length, 0);
        for (size_t at = begin * hop, fold = 0; fold < folds && at + lag < size; ++fold) {
            const size_t n = std::min(length, size - at - lag);
            const float *a = parts_of(x + at), *b = parts_of(x + at + lag);
            float* __restrict sum = reinterpret_cast<float*>(sums.data()), * __restrict power =
                                                                               reinterpret_cast<
                                                                                   float*>(
                                                                                   powers.data());
            for (size_t i = 0; i < 2 * n; i += 2) {
                sum[i] += a[i] * b[i] + a[i + 1] * b[i + 1];
                sum[i + 1] += a[i] * b[i + 1] - a[i + 1] * b[i];
            }
            for (size_t i = 0; i < 2 * n; ++i)
                power[i] += a[i] * a[i] + b[i] * b[i];
            at += stride;
        }
        for (size_t i = 0; i < length; i += hop) {
            const Sample power = std::accumulate(&powers[i], &powers[i] + hop, Sample());
            products[begin + i / hop] = std::accumulate(&sums[i], &sums[i] + hop, Sample());
            energies[begin + i / hop] = (power.real() + power.imag()) / 2;
        }
    });
}

Moments moments(const Sample* x, size_t count)
{
    constexpr size_t piece = 4096; // short enough to sum in single precision
    Moments sums{};
    for (size_t i = 0; i < count; i += piece)
        add_moments(x + i, std::min(piece, count - i), sums);
    return {sums.mean / double(count), sums.power / double(count)};
}

OffsetDemodulator::OffsetDemodulator(size_t fft_len, size_t active, size_t cp_len)
    : fft_len_(fft_len), active_(active), symbol_len_(fft_len + cp_len),
      forward_(fft_len, Fft::forward)
{
    if (active == 0 || active > fft_len)
        throw std::invalid_argument("the active subcarriers must fit in the FFT");
}

void OffsetDemodulator::demodulate(const Sample* x, size_t count, Sample constant, double offset,
                                   float gain, const Advance& advance, Sample* rows) const
{
    const Aligned<Sample> unwind = phase_ramp(-two_pi * offset, fft_len_);
    const size_t below = active_ / 2;
    const double per_sample = two_pi / double(fft_len_);
    const Aligned<Sample> first = phase_ramp(per_sample * advance.first, active_);
    const Aligned<Sample> steps = phase_ramp(per_sample * advance.step, active_);
    share(count, 2 * grain_for(fft_len_), [&](size_t begin, size_t end) {
        Aligned<Sample> bins(fft_len_), weights = first;
        const auto advance_at = [&](size_t i) {
            return advance.first + advance.step * double(i % advance.period);
        };
        if (advance.step)
            weights = phase_ramp(per_sample * advance_at(begin), active_);
        for (size_t i = begin; i < end; ++i) {
            const Sample* symbol = x + i * symbol_len_;
            Sample* const row = rows + i * active_;
            const auto derotate = [=](auto value, auto turn) { return (value - constant) * turn; };
            map_samples(fft_len_, bins.data(), derotate, symbol, unwind.data());
            forward_(bins.data(), bins.data(), symbol + symbol_len_);
            const double angle = -two_pi * offset * double(i * symbol_len_) -
                                 per_sample * advance_at(i) * double(below);
            const Sample phase = Sample(std::polar(1.0, angle)) * gain;
            const auto weigh = [=](auto value, auto weight) { return value * weight * phase; };
            Sample* const own = weights.data();
            map_samples(below, row, weigh, bins.data() + fft_len_ - below, own);
            map_samples(active_ - below, row + below, weigh, bins.data(), own + below);
            if (advance.step && (i + 1) % advance.period)
                multiply(own, steps.data(), active_, own);
            else if (advance.step)
                weights = first;
        }
    });
}

} // namespace gr::isac
