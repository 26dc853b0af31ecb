#include <gnuradio/isac/link/stream.h>
#include <gnuradio/isac/link/training.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace gr::isac
{
namespace
{

constexpr size_t hops_per_period = 8, turns_per_lag = 3, lanes = 16;
/// A strip is this many samples of every hop, and a tile this many hops of it: it fits the cache.
constexpr size_t strip_len = 8, tile_len = 256;

/// Real and imaginary parts apart, which vectorises without shuffles.
struct Planes {
    explicit Planes(size_t count) : real(count), imag(count) {}
    std::vector<float> real, imag;
};

size_t start_of(size_t hop, size_t period)
{
    return hop * period / hops_per_period;
}

/// Adds conj(x[i][h]) x[i][h + lag] over a strip's rows i to each of `count` sums.
void correlate(const float* a, const float* b, size_t pitch, size_t lag, size_t count,
               float* __restrict real, float* __restrict imag)
{
#pragma omp simd
    for (size_t h = 0; h < count; ++h) {
        float aa = 0, bb = 0, ab = 0, ba = 0;
#pragma GCC unroll 8
        for (size_t i = 0; i < strip_len; ++i) {
            const size_t early = i * pitch + h, late = early + lag;
            aa += a[early] * a[late];
            bb += b[early] * b[late];
            ab += a[early] * b[late];
            ba += b[early] * a[late];
        }
        real[h] += aa + bb;
        imag[h] += ab - ba;
    }
}

/// Element h of [k] is the sum of conj(y[n]) y[n + k period] over the first h hops, where y is
/// (x - mean) scale.
std::vector<Planes> running_correlations(const Sample* x, Sample mean, float scale, size_t period,
                                         size_t hops, size_t lags)
{
    std::vector<Planes> sums(lags + 1, Planes(hops + 1));
    const size_t pitch = (hops + lags * hops_per_period) / 32 * 32 + 48; // rows in different sets
    Planes strip(strip_len * pitch);
    for (size_t first = 0; first * hops_per_period < period; first += strip_len) {
        for (size_t h = 0; h < hops; ++h) {
            const size_t at = start_of(h, period) + first, stop = start_of(h + 1, period);
            __builtin_prefetch(x + at + 2 * period);
#pragma GCC unroll 8
            for (size_t i = 0; i < strip_len; ++i) {
                const Sample value = at + i < stop ? (x[at + i] - mean) * scale : 0;
                strip.real[i * pitch + h] = value.real();
                strip.imag[i * pitch + h] = value.imag();
            }
        }
        for (size_t h = 0; h < hops; h += tile_len)
            for (size_t k = 0; k <= lags; ++k)
                correlate(&strip.real[h], &strip.imag[h], pitch, k * hops_per_period,
                          std::min(tile_len, hops - h), &sums[k].real[h + 1], &sums[k].imag[h + 1]);
    }
    for (Planes& sum : sums)
        for (std::vector<float>* part : {&sum.real, &sum.imag})
            std::partial_sum(part->begin(), part->end(), part->begin());
    return sums;
}

/// sum += p a + q b
void add_mix(float p, const float* a, float q, const float* b, size_t count, float* __restrict sum)
{
    for (size_t i = 0; i < count; ++i)
        sum[i] += p * a[i] + q * b[i];
}

/// The carrier offset turns lag k by k times some angle. This is each start's sum at its best one.
std::vector<float> best_sums(const std::vector<Planes>& by_lag, size_t starts)
{
    using Lanes = float __attribute__((vector_size(4 * lanes), aligned(4), may_alias));
    const size_t turns = 2 * (turns_per_lag * by_lag.size() / 2 + 2);
    const Aligned<Sample> circle = phase_ramp(two_pi / turns, turns);
    std::vector<float> best(starts + lanes);
    for (size_t first = 0; first < starts; first += lanes)
        for (size_t turn = 0; turn <= turns / 2; ++turn) { // an angle and its opposite at once
            Lanes even{}, odd{};
            for (size_t k = 0, at = turn; k < by_lag.size(); ++k, at += turn) {
                at -= at >= turns ? turns : 0;
                even += circle[at].real() * *reinterpret_cast<const Lanes*>(&by_lag[k].real[first]);
                odd += circle[at].imag() * *reinterpret_cast<const Lanes*>(&by_lag[k].imag[first]);
            }
            Lanes& most = *reinterpret_cast<Lanes*>(&best[first]);
            even += odd < 0 ? -odd : odd;
            most = even > most ? even : most;
        }
    return best;
}

} // namespace

TrainingDetector::TrainingDetector(size_t period, size_t symbol_len,
                                   const std::vector<std::vector<float>>& covers)
    : period_(period)
{
    for (const std::vector<float>& cover : covers) {
        if (period < hops_per_period || symbol_len < period || cover.size() < 2)
            throw std::invalid_argument("training needs two symbols of at least a period");
        Pattern pattern{cover.size() * symbol_len * hops_per_period / period, {}, 0};
        const auto symbol = [&](size_t hop) {
            return start_of(2 * hop + 1, period) / 2 / symbol_len;
        };
        for (size_t lag = hops_per_period; lag < pattern.hops; lag += hops_per_period) {
            std::vector<Run>& runs = pattern.runs.emplace_back();
            for (size_t h = 0; h + lag < pattern.hops; ++h) {
                if (symbol(h) == symbol(h + lag)) // any symbol repeats its own prefix
                    continue;
                const float sign = cover[symbol(h)] * cover[symbol(h + lag)];
                if (runs.empty() || runs.back().stop != h || runs.back().sign != sign)
                    runs.push_back({h, h, sign});
                ++runs.back().stop;
                pattern.products += double(period) / hops_per_period;
            }
        }
        longest_ = std::max(longest_, pattern.hops);
        patterns_.push_back(pattern);
    }
}

std::vector<TrainingDetector::Peak> TrainingDetector::strongest(const Sample* x, size_t count) const
{
    std::vector<Peak> peaks(patterns_.size());
    const size_t hops = count * hops_per_period / period_;
    const auto [mean, power] = moments(x, count);
    if (hops < longest_ || !(power - std::norm(mean) > 1e-6 * power))
        return peaks;
    const size_t starts = hops - longest_ + 1;
    const std::vector<Planes> running =
        running_correlations(x, Sample(mean), 1 / std::sqrt(power - std::norm(mean)), period_, hops,
                             longest_ / hops_per_period);

    for (size_t p = 0; p < patterns_.size(); ++p) {
        const auto& [length, runs, products] = patterns_[p];
        std::vector<Planes> by_lag(runs.size(), Planes(starts + lanes));
        for (size_t k = 0; k < runs.size(); ++k)
            for (const auto& [first, stop, sign] : runs[k])
                for (const auto part : {&Planes::real, &Planes::imag})
                    add_mix(sign, &(running[k + 1].*part)[stop], -sign,
                            &(running[k + 1].*part)[first], starts, (by_lag[k].*part).data());
        const std::vector<float> best = best_sums(by_lag, starts);
        const float spread = std::sqrt(products / 2), samples = start_of(length, period_);
        for (size_t h = 0; h < starts; ++h) {
            const float level = (running[0].real[h + length] - running[0].real[h]) / samples;
            const float deviations = best[h] / (std::max(level, 1e-3f) * spread);
            if (deviations > peaks[p].deviations)
                peaks[p] = {start_of(h, period_), deviations};
        }
    }
    return peaks;
}

} // namespace gr::isac
