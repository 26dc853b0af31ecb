#include <gnuradio/isac/simulation/fir.h>

#include <algorithm>
#include <vector>

namespace gr::isac
{
namespace
{

constexpr size_t group_len = 128;

void filter_group(const float* x, const float* taps, size_t tap_count, size_t stride, size_t count,
                  float* y)
{
    float sum[group_len] = {};
    for (size_t i = 0; i < tap_count; ++i)
#pragma omp simd
        for (size_t k = 0; k < group_len; ++k)
            sum[k] += taps[i] * x[stride * i + k];
    std::copy_n(sum, count, y);
}

} // namespace

void fir(const float* x, const float* taps, size_t tap_count, size_t stride, size_t count, float* y)
{
    size_t done = 0;
    for (; count - done >= group_len; done += group_len)
        filter_group(x + done, taps, tap_count, stride, group_len, y + done);
    if (done == count)
        return;
    const size_t span = stride * (tap_count - 1);
    std::vector<float> rest(x + done, x + count + span);
    rest.resize(group_len + span);
    filter_group(rest.data(), taps, tap_count, stride, count - done, y + done);
}

} // namespace gr::isac
