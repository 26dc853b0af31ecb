#pragma once

// Filters with real taps, and what else the simulator's kernels do with whole vectors. All values
// go through the same instructions, so each rounds alike wherever in a call it lies.

#include "lanes.h"

#include <algorithm>

namespace gr::isac
{

constexpr size_t lane_count = Samples::size;
/// The vectors that are summed side by side, and the values in them.
constexpr size_t sum_count = 8, sums_len = sum_count * lane_count;

constexpr size_t round_up(size_t n, size_t multiple)
{
    return (n + multiple - 1) / multiple * multiple;
}

constexpr int64_t round_down(int64_t n, int64_t multiple)
{
    return n - (n % multiple + multiple) % multiple;
}

ISAC_INLINE Floats load_floats(const float* from)
{
    Floats values;
    std::memcpy(&values, from, sizeof values);
    return values;
}

ISAC_INLINE void store_floats(const Floats& values, float* to)
{
    std::memcpy(to, &values, sizeof values);
}

/// For functions that have an instruction, but no operator.
template <class Function>
ISAC_INLINE Floats each_lane(const Floats& x, Function function)
{
    float values[lane_count];
    store_floats(x, values);
#pragma omp simd
    for (size_t lane = 0; lane < lane_count; ++lane)
        values[lane] = function(values[lane]);
    return load_floats(values);
}

/// Takes `span` taps at a time. Those that lie a whole vector apart share their loads.
template <size_t stride, size_t span>
ISAC_INLINE void filter_group(const float* x, const float* taps, size_t tap_count, float* y)
{
    constexpr size_t apart = lane_count / stride, sharing = span / apart;
    static_assert(span % apart == 0);
    Floats sums[sum_count] = {};
    size_t done = 0;
    for (; done + span <= tap_count; done += span)
#pragma GCC unroll 1
        for (size_t i = done; i < done + apart; ++i) {
            ISAC_UNROLL
            for (size_t k = 0; k < sum_count + sharing - 1; ++k) {
                const Floats values = load_floats(x + i * stride + k * lane_count);
                ISAC_UNROLL
                for (size_t m = 0; m < sharing; ++m)
                    if (m <= k && k - m < sum_count)
                        sums[k - m] += values * taps[i + m * apart];
            }
        }
    for (; done < tap_count; ++done) {
        ISAC_UNROLL
        for (size_t k = 0; k < sum_count; ++k)
            sums[k] += load_floats(x + done * stride + k * lane_count) * taps[done];
    }
    ISAC_UNROLL
    for (size_t k = 0; k < sum_count; ++k)
        store_floats(sums[k], y + k * lane_count);
}

/// y[k] = the sum of taps[i] x[k + stride i], for k below `count`.
template <size_t stride, size_t span>
void filter(const float* x, const float* taps, size_t tap_count, size_t count, float* y)
{
    std::vector<float> rest;
    float last[sums_len];
    for (size_t done = 0; done < count; done += sums_len) {
        const bool is_short = count - done < sums_len;
        if (is_short) {
            rest.resize(sums_len + stride * (tap_count - 1));
            std::copy(x + done, x + count + stride * (tap_count - 1), rest.begin());
        }
        filter_group<stride, span>(is_short ? rest.data() : x + done, taps, tap_count,
                                   is_short ? last : y + done);
        if (is_short)
            std::copy_n(last, count - done, y + done);
    }
}

template <size_t span>
void filter(const Sample* x, const float* taps, size_t tap_count, size_t count, Sample* y)
{
    filter<2, span>(reinterpret_cast<const float*>(x), taps, tap_count, 2 * count,
                    reinterpret_cast<float*>(y));
}

} // namespace gr::isac
