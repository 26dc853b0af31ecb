#pragma once

// What the clean-up's kernels do to one symbol.

#include "vector_ops.h"

#include <gnuradio/isac/radar/impairments.h>

namespace gr::isac
{

/// The weighted sums of a conj(b) and of |b|^2.
struct Regression {
    Sample product;
    float energy;

    Sample coefficient() const { return energy > 0 ? product / energy : 0; }
};

inline Regression regress(const Sample* a, const Sample* b, const float* weights, size_t n)
{
    const float *p = parts_of(a), *q = parts_of(b);
    float real = 0, imag = 0, energy = 0;
#pragma omp simd reduction(+ : real, imag, energy)
    for (size_t i = 0; i < n; ++i) {
        const float re = q[2 * i] * weights[i], im = q[2 * i + 1] * weights[i];
        real += p[2 * i] * re + p[2 * i + 1] * im, imag += p[2 * i + 1] * re - p[2 * i] * im;
        energy += q[2 * i] * re + q[2 * i + 1] * im;
    }
    return {{real, imag}, energy};
}

/// out = a - factor b. `out` may be `a`.
inline void subtract_scaled(const Sample* a, Sample factor, const Sample* b, size_t n, Sample* out)
{
    map_samples(n, out, [=](auto p, auto q) { return p - q * factor; }, a, b);
}

/// Takes a symbol's active subcarriers to `length` samples and back, both unscaled.
class TimeDomain
{
public:
    TimeDomain(size_t active, size_t length)
        : active_(active), below_(active / 2), spectrum_(length), bins_(length),
          forward_(planned(length, Fft::forward)), inverse_(planned(length, Fft::inverse))
    {
    }

    void to_samples(const Sample* subcarriers, Sample* samples)
    {
        std::copy_n(subcarriers, below_, spectrum_.end() - below_);
        std::copy(subcarriers + below_, subcarriers + active_, spectrum_.begin());
        (*inverse_)(spectrum_.data(), samples, subcarriers);
    }

    void to_subcarriers(const Sample* samples, Sample* subcarriers)
    {
        (*forward_)(samples, bins_.data());
        std::copy(bins_.end() - below_, bins_.end(), subcarriers);
        std::copy_n(bins_.begin(), active_ - below_, subcarriers + below_);
    }

private:
    size_t active_, below_;
    Aligned<Sample> spectrum_, bins_;
    std::shared_ptr<const Fft> forward_, inverse_;
};

} // namespace gr::isac
