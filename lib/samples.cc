#include <gnuradio/isac/samples.h>

#include <algorithm>
#include <cstdint>
#include <cstring>

namespace gr::isac
{

float copy_samples(const Sample* in, size_t count, bool conjugate, Sample* out)
{
    // Without its sign, a float's bits order as the float does, with NaN above all.
    using Bits [[gnu::may_alias]] = uint32_t;
    constexpr uint32_t sign = 0x80000000;
    const Bits* from = reinterpret_cast<const Bits*>(in);
    Bits* to = reinterpret_cast<Bits*>(out);
    const uint32_t flip = conjugate ? sign : 0;
    uint32_t most = 0;
#pragma omp simd reduction(max : most)
    for (size_t i = 0; i < count; ++i) {
        const uint32_t real = from[2 * i], imag = from[2 * i + 1];
        to[2 * i] = real;
        to[2 * i + 1] = imag ^ flip;
        most = std::max(most, std::max(real & ~sign, imag & ~sign));
    }
    float peak;
    std::memcpy(&peak, &most, sizeof peak);
    return peak;
}

} // namespace gr::isac
