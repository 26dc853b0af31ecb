#include "phase_smoother.h"

#include "vector_ops.h"

#include <cmath>

namespace gr::isac
{
namespace
{

constexpr size_t shortest_block = 2, longest_block = 32, shortest_reduced = 8;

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

/// A chain of nodes, as of resistors. Node i has a conductance to ground, a current, and a link to
/// node i + 1, which is 0 for the last. Each array has room for a few more.
struct Chain {
    float *grounds, *currents, *links;
};

/// Writes the voltages of `n` nodes by cyclic reduction, which vectorises, and adds only positive
/// terms. The odd nodes give their shares to their neighbours, in the `room` for a shorter chain.
void solve(Chain chain, size_t n, float* __restrict room, float* __restrict voltages)
{
    const auto [grounds, currents, links] = chain;
    if (n <= shortest_reduced) { // each node gives its share to the next
        for (size_t i = 0; i + 1 < n; ++i) {
            room[i] = 1 / (grounds[i] + links[i]);
            grounds[i + 1] += links[i] * room[i] * grounds[i];
            currents[i + 1] += links[i] * room[i] * currents[i];
        }
        voltages[n - 1] = currents[n - 1] / grounds[n - 1];
        for (size_t i = n - 1; i--;)
            voltages[i] = (currents[i] + links[i] * voltages[i + 1]) * room[i];
        return;
    }
    const size_t kept = (n + 1) / 2, pitch = kept + 2;
    grounds[n] = 1, currents[n] = links[n] = 0;
    const Chain rest{room, room + pitch, room + 2 * pitch};
    float *const inverses = room + 3 * pitch, *const solved = room + 4 * pitch;
    float *const passed_grounds = room + 5 * pitch, *const passed_currents = solved;
    passed_grounds[0] = passed_currents[0] = 0;
#pragma omp simd
    for (size_t i = 0; i < kept; ++i) {
        const float ground = grounds[2 * i + 1], current = currents[2 * i + 1];
        const float inverse = inverses[i] = 1 / (links[2 * i] + links[2 * i + 1] + ground);
        const float left = links[2 * i] * inverse, right = links[2 * i + 1] * inverse;
        rest.grounds[i] = grounds[2 * i] + left * ground, passed_grounds[i + 1] = right * ground;
        rest.currents[i] = currents[2 * i] + left * current;
        passed_currents[i + 1] = right * current, rest.links[i] = left * links[2 * i + 1];
    }
#pragma omp simd
    for (size_t i = 0; i < kept; ++i)
        rest.grounds[i] += passed_grounds[i], rest.currents[i] += passed_currents[i];
    solve(rest, kept, room + 6 * pitch, solved);
    solved[kept] = 0;
#pragma omp simd
    for (size_t i = 0; i < kept; ++i) {
        const float pull = links[2 * i] * solved[i] + links[2 * i + 1] * solved[i + 1];
        voltages[2 * i] = solved[i];
        voltages[2 * i + 1] = (currents[2 * i + 1] + pull) * inverses[i];
    }
}

} // namespace

PhaseSmoother::PhaseSmoother(size_t length)
    : length_(length), padded_((length + longest_block - 1) / longest_block * longest_block)
{
    for (Aligned<float>* values : {&re, &im, &weights, &spare_, &phases_})
        values->resize(padded_);
    room_.resize(5 * padded_ + 512);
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
    const float* const shares = weights.data();
    const size_t n = blocks_;
    float mean = 0, squares = 0;
#pragma omp simd reduction(+ : mean)
    for (size_t i = 0; i < n; ++i)
        mean += values[i] * shares[i];
    mean /= unweighted_;
#pragma omp simd reduction(+ : squares)
    for (size_t i = 0; i < n; ++i)
        values[i] -= mean, squares += values[i] * values[i];
    variance_ = squares / float(n);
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
    const size_t n = blocks_, pitch = n + 8;
    const Chain chain{&room_[0], &room_[pitch], &room_[2 * pitch]};
    const float *const shares = weights.data(), *const values = measured.data();
#pragma omp simd
    for (size_t i = 0; i < n; ++i)
        chain.grounds[i] = shares[i] * weight, chain.currents[i] = values[i] * scale,
        chain.links[i] = 1;
    chain.links[n - 1] = 0;
    solve(chain, n, &room_[3 * pitch], phases_.data());
}

} // namespace gr::isac
