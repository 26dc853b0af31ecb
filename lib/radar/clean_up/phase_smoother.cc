#include "phase_smoother.h"

#include "vector_ops.h"

#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t shortest_block = 2, longest_block = 32;
/// Steps of the smoother between two divisions. More could overflow.
constexpr size_t run = 8;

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

} // namespace

PhaseSmoother::PhaseSmoother(size_t length)
    : length_(length), padded_((length + longest_block - 1) / longest_block * longest_block)
{
    for (Aligned<float>* values : {&re, &im, &weights, &spare_, &pivots_, &phases_})
        values->resize(padded_);
}

bool PhaseSmoother::begin(float energy, bool has_re)
{
    for (Aligned<float>* values : {&re, &im, &weights})
        std::fill(values->begin() + length_, values->end(), 0);
    blocks_ = padded_, block_ = 1, has_re_ = has_re;
    merge_blocks(0);
    unweighted_ = float(sum_of(blocks_, [sums = weights.data()](size_t i) { return sums[i]; }));
    reliability_ = energy / unweighted_;
    return reliability_ > 1e-6f && std::isfinite(reliability_);
}

double PhaseSmoother::gain(double time)
{
    merge_blocks(time);
    double sum = 0;
    smooth(im, time);
    for (size_t i = 0; i < blocks_; ++i)
        sum += phases_[i] * (2 * im[i] - reliability_ * weights[i] * phases_[i]);
    smooth(re, time);
    for (size_t i = 0; i < blocks_; ++i)
        sum -= 2 * phases_[i] * re[i];
    return sum / double(length_);
}

const float* PhaseSmoother::phases(double time)
{
    merge_blocks(time);
    smooth(im, time);
    float* const values = phases_.data();
    float mean = 0, squares = 0;
#pragma omp simd reduction(+ : mean)
    for (size_t i = 0; i < blocks_; ++i)
        mean += values[i] * weights[i];
    mean /= unweighted_;
#pragma omp simd reduction(+ : squares)
    for (size_t i = 0; i < blocks_; ++i)
        values[i] -= mean, squares += values[i] * values[i];
    variance_ = squares / float(blocks_);
    for (size_t count = blocks_; count < padded_; count *= 2) {
        interpolate(phases_.data(), count, spare_.data());
        phases_.swap(spare_);
    }
    return phases_.data();
}

void PhaseSmoother::merge_blocks(double time)
{
    while (block_ < shortest_block || (block_ < longest_block && double(4 * block_) <= time)) {
        block_ *= 2, blocks_ /= 2;
        for (Aligned<float>* values : {&re, &im, &weights})
            if (has_re_ || values != &re) {
                sum_pairs(values->data(), blocks_, spare_.data());
                values->swap(spare_);
            }
    }
}

/// Minimises the weighted misfit plus a penalty on the phase's steps: a tridiagonal system.
void PhaseSmoother::smooth(const Aligned<float>& measured, double time)
{
    const double penalty = unweighted_ / double(blocks_) * std::pow(time / double(block_), 2);
    const float scale = float(1 / penalty);
    const float weight = reliability_ * scale;
    float *const pivots = pivots_.data(), *const phases = phases_.data();
    // The information so far, and its product with the phase. Both are over `divisor`, which keeps
    // the slow division out of the recursion.
    float carried = 0, known = 0;
    for (size_t first = 0; first + 1 < blocks_; first += run) {
        float divisor = 1, inverse = 1;
        for (size_t i = first; i < std::min(first + run, blocks_ - 1); ++i) {
            const float added = weights[i] * weight, next = divisor * (1 + added) + carried;
            carried += added * divisor, known += measured[i] * scale * divisor;
            inverse = 1 / next, pivots[i] = divisor * inverse, phases[i] = known * inverse;
            divisor = next;
        }
        carried *= inverse, known *= inverse;
    }
    size_t i = blocks_ - 1;
    float phase = phases[i] = (known + measured[i] * scale) / (carried + weights[i] * weight);
    while (i--)
        phases[i] = phase = phases[i] + pivots[i] * phase;
}

} // namespace gr::isac
