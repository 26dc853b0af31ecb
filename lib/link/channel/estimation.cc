#include "vector_ops.h"

#include <gnuradio/isac/link/channel/estimation.h>
#include <gnuradio/isac/link/stream.h>

#include <algorithm>

namespace gr::isac
{

DelayFilter::DelayFilter(size_t count)
    : count_(count), forward_(2 * count, Fft::forward), inverse_(2 * count, Fft::inverse)
{
}

Aligned<Sample> DelayFilter::by_delay(const Sample* gains) const
{
    Aligned<Sample> mirrored(2 * count_), delays(2 * count_);
    std::reverse_copy(gains, gains + count_, std::copy_n(gains, count_, mirrored.begin()));
    forward_(mirrored.data(), delays.data());
    return delays;
}

double DelayFilter::noise(const Sample* gains) const
{
    return moments(by_delay(gains).data() + count_ / 2, count_ - count_ / 2).power / (2 * count_);
}

void DelayFilter::smooth(const Sample* gains, double noise, Sample* smoothed) const
{
    constexpr size_t reach = 4; // a delay's power is the mean of this many to either side
    const size_t size = 2 * count_;
    Aligned<Sample> delays = by_delay(gains), mirrored(size);
    std::vector<float> powers(size + 2 * reach);
    std::transform(delays.begin(), delays.end(), powers.begin() + reach, squared);
    for (size_t i = 0; i < reach; ++i) {
        powers[reach - 1 - i] = powers[reach + size - 1 - i % size];
        powers[reach + size + i] = powers[reach + i % size];
    }
    const float floor = noise * size * (2 * reach + 1);
    for (size_t i = 0; i < size; ++i) {
        float power = 0;
        for (size_t near = 0; near <= 2 * reach; ++near)
            power += powers[i + near];
        delays[i] *= power > 2 * floor ? (1 - floor / power) / size : 0;
    }
    inverse_(delays.data(), mirrored.data());
    std::copy_n(mirrored.begin(), count_, smoothed);
}

} // namespace gr::isac
