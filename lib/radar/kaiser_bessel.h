#pragma once

#include <cmath>
#include <cstddef>

namespace gr::isac
{

/// The interpolation kernel of a non-uniform FFT whose bins are oversampled by some factor.
class KaiserBessel
{
public:
    static constexpr size_t width = 8;

    explicit constexpr KaiserBessel(double oversampling)
        : beta_(M_PI * width * (1 - 0.5 / oversampling))
    {
    }

    /// At that distance from its middle, which must be at most half its width.
    double operator()(double bins) const
    {
        const double q = beta_ * beta_ / 4 * (1 - 4 * bins * bins / (width * width));
        double sum = 1, term = 1;
        for (int k = 1; k < 32; ++k)
            sum += term *= q / (k * k);
        return sum / std::exp(beta_);
    }

    /// Its Fourier transform at that many cycles a bin.
    double spectrum(double cycles) const
    {
        const double root = std::sqrt(beta_ * beta_ - std::pow(M_PI * width * cycles, 2));
        return width * std::exp(root - beta_) / (2 * root);
    }

private:
    double beta_;
};

} // namespace gr::isac
