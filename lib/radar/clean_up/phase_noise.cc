// Phase noise within a symbol. With p the samples that the fitted channel predicts, the residual r
// is j phase p. So r conj(p) measures the phase in its imaginary part, with the weight |p|^2, and
// holds only noise in its real part. A Wiener smoother for a random walk finds the phase from that.

#include "symbol_ops.h"

#include <gnuradio/isac/parallel.h>

#include <numeric>

namespace gr::isac
{
namespace
{

// The phase is estimated once in a block of samples, whose length suits the smoothing time.
constexpr size_t shortest_block = 2, longest_block = 32;

size_t block_for(double time)
{
    size_t block = shortest_block;
    while (block < longest_block && double(4 * block) <= time)
        block *= 2;
    return block;
}

void compare(const Sample* residual, const Sample* predicted, size_t n, float* __restrict re,
             float* __restrict im, float* __restrict weights)
{
    for (size_t i = 0; i < n; ++i) {
        const Sample product = residual[i] * std::conj(predicted[i]);
        re[i] = product.real(), im[i] = product.imag(), weights[i] = squared(predicted[i]);
    }
}

void sum_pairs(const float* __restrict values, size_t pairs, float* __restrict sums)
{
    for (size_t i = 0; i < pairs; ++i)
        sums[i] = values[2 * i] + values[2 * i + 1];
}

/// Doubles the rate by linear interpolation.
void interpolate(const float* __restrict values, size_t n, float* __restrict doubled)
{
    doubled[0] = values[0], doubled[2 * n - 1] = values[n - 1];
    for (size_t i = 0; i + 1 < n; ++i) {
        doubled[2 * i + 1] = 0.75f * values[i] + 0.25f * values[i + 1];
        doubled[2 * i + 2] = 0.25f * values[i] + 0.75f * values[i + 1];
    }
}

/// Multiplies by scale (exp(j phase) - 1).
void modulate(Sample* samples, const float* __restrict phases, size_t n, float scale)
{
    for (size_t i = 0; i < n; ++i) {
        const float phase = phases[i], square = phase * phase;
        samples[i] *= Sample(-0.5f * square * scale, phase * (1 - square * (1.f / 6)) * scale);
    }
}

class PhaseTracker
{
public:
    explicit PhaseTracker(const Symbols& symbols)
        : symbols_(symbols), transform_(symbols.active, symbols.fft_len), row_(symbols.active),
          predicted_(symbols.fft_len), residual_(symbols.fft_len),
          padded_((symbols.fft_len + longest_block - 1) / longest_block * longest_block),
          re_(padded_), im_(padded_), weights_(padded_), spare_(padded_), pivots_(padded_),
          phases_(padded_)
    {
    }

    /// Measures symbol m in blocks of that length. Returns false if it holds no signal.
    bool measure(size_t m, size_t block)
    {
        const size_t n = symbols_.active, length = symbols_.fft_len;
        const float* w = symbols_.w(m);
        subtract_scaled(symbols_.y(m), 1, symbols_.r(m), n, row_.data());
        const float energy = regress(row_.data(), row_.data(), w, n).energy;
        transform_.to_samples(row_.data(), predicted_.data());
        multiply(symbols_.r(m), w, n, row_.data());
        transform_.to_samples(row_.data(), residual_.data());
        compare(residual_.data(), predicted_.data(), length, re_.data(), im_.data(),
                weights_.data());
        for (Aligned<float>* values : {&re_, &im_, &weights_})
            std::fill(values->begin() + length, values->end(), 0);
        for (blocks_ = padded_, block_ = 1; block_ < block;)
            merge_blocks();
        unweighted_ = std::accumulate(weights_.begin(), weights_.begin() + blocks_, 0.f);
        reliability_ = energy * float(length) / unweighted_;
        return reliability_ > 1e-6f && std::isfinite(reliability_);
    }

    /// Stein's estimate: what the phase explains, less twice what the same fit takes from noise.
    double gain(double time)
    {
        while (block_ < block_for(time))
            merge_blocks();
        double sum = 0;
        smooth(im_, time);
        for (size_t i = 0; i < blocks_; ++i)
            sum += phases_[i] * (2 * im_[i] - reliability_ * weights_[i] * phases_[i]);
        smooth(re_, time);
        for (size_t i = 0; i < blocks_; ++i)
            sum -= 2 * phases_[i] * re_[i];
        return sum / double(symbols_.fft_len);
    }

    /// Corrects symbol m, which was measured last, and returns the variance of its phase.
    double correct(size_t m, double time)
    {
        smooth(im_, time);
        float mean = 0, variance = 0;
        for (size_t i = 0; i < blocks_; ++i)
            mean += phases_[i] * weights_[i];
        for (size_t i = 0; i < blocks_; ++i)
            phases_[i] -= mean / unweighted_, variance += phases_[i] * phases_[i];
        for (size_t count = blocks_; count < padded_; count *= 2) {
            interpolate(phases_.data(), count, spare_.data());
            phases_.swap(spare_);
        }
        const size_t n = symbols_.active, length = symbols_.fft_len;
        modulate(predicted_.data(), phases_.data(), length, 1 / float(length));
        transform_.to_subcarriers(predicted_.data(), row_.data());
        subtract_scaled(symbols_.y(m), 1, row_.data(), n, symbols_.y(m));
        subtract_scaled(symbols_.r(m), 1, row_.data(), n, symbols_.r(m));
        return variance / double(blocks_);
    }

private:
    void merge_blocks()
    {
        block_ *= 2, blocks_ /= 2;
        for (Aligned<float>* values : {&re_, &im_, &weights_}) {
            sum_pairs(values->data(), blocks_, spare_.data());
            values->swap(spare_);
        }
    }

    /// Minimises the weighted misfit plus a penalty on the phase's steps: a tridiagonal system.
    void smooth(const Aligned<float>& measured, double time)
    {
        const double penalty = unweighted_ / double(blocks_) * std::pow(time / double(block_), 2);
        const float scale = float(1 / penalty);
        float carried = 0, known = 0; // the information and its product with the phase, so far
        for (size_t i = 0; i < blocks_; ++i) {
            carried += weights_[i] * reliability_ * scale, known += measured[i] * scale;
            pivots_[i] = 1 / (carried + (i + 1 < blocks_));
            carried *= pivots_[i], known *= pivots_[i], phases_[i] = known;
        }
        for (size_t i = blocks_ - 1; i--;)
            phases_[i] += pivots_[i] * phases_[i + 1];
    }

    const Symbols& symbols_;
    TimeDomain transform_;
    Aligned<Sample> row_, predicted_, residual_;
    size_t padded_, block_ = 1, blocks_ = 0;
    Aligned<float> re_, im_, weights_, spare_, pivots_, phases_;
    float unweighted_ = 0, reliability_ = 0;
};

} // namespace

std::vector<double> phase_tracking_gains(const Symbols& symbols, const std::vector<double>& times)
{
    PhaseTracker tracker(symbols);
    std::vector<double> gains(times.size());
    for (size_t m = 0; m < symbols.count; ++m)
        if (tracker.measure(m, shortest_block))
            for (size_t i = 0; i < times.size(); ++i)
                gains[i] += tracker.gain(times[i]);
    return gains;
}

double remove_phase_noise(const Symbols& symbols, double time)
{
    std::vector<double> variances(symbols.count);
    share(symbols.count, grain_for(symbols.active), [&](size_t begin, size_t end) {
        PhaseTracker tracker(symbols);
        for (size_t m = begin; m < end; ++m)
            if (tracker.measure(m, block_for(time)))
                variances[m] = tracker.correct(m, time);
    });
    return std::accumulate(variances.begin(), variances.end(), 0.0) / double(symbols.count);
}

} // namespace gr::isac
