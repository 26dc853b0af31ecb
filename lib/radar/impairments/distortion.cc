// Amplifier compression and IQ images: terms of the signal itself that a radio adds to it.

#include "polynomial.h"
#include "symbol_ops.h"

#include <gnuradio/isac/parallel.h>

#include <numeric>

namespace gr::isac
{
namespace
{

using Complex = std::complex<double>;

/// As Amplifier, but exact, and from subcarriers to subcarriers.
class SpectralAmplifier
{
public:
    SpectralAmplifier(const Symbols& symbols, float power)
        : length_(2 * symbols.fft_len), transform_(symbols.active, length_),
          input_(length_ + Samples::size), output_(input_.size()),
          per_power_(1 / (power * float(symbols.active)))
    {
    }

    void drive(const Sample* subcarriers) { transform_.to_samples(subcarriers, input_.data()); }

    void respond(Polynomial polynomial, Sample* subcarriers)
    {
        for (Sample& coefficient : polynomial)
            coefficient /= float(length_);
        distort(input_.data(), length_, per_power_, polynomial, output_.data());
        transform_.to_subcarriers(output_.data(), subcarriers);
    }

private:
    size_t length_;
    TimeDomain transform_;
    Aligned<Sample> input_, output_;
    float per_power_;
};

/// The subcarriers of the conjugate signal.
void mirror(const Sample* __restrict values, size_t n, Sample* __restrict image)
{
    const size_t first = 1 - n % 2;
    image[0] = 0;
    for (size_t k = first; k < n; ++k)
        image[k] = std::conj(values[n - 1 + first - k]);
}

/// Takes out of `values` [symbol, subcarrier] what a static channel explains.
void remove_static(const Symbols& symbols, Sample* __restrict values)
{
    const size_t n = symbols.active;
    Aligned<Sample> response(n);
    Aligned<float> power(n);
    for (size_t m = 0; m < symbols.count; ++m) {
        const Sample *x = symbols.x(m), *row = values + m * n;
        const float* w = symbols.w(m);
        for (size_t k = 0; k < n; ++k)
            response[k] += row[k] * std::conj(x[k]) * w[k], power[k] += squared(x[k]) * w[k];
    }
    for (size_t k = 0; k < n; ++k)
        response[k] *= power[k] > 0 ? 1 / power[k] : 0;
    for (size_t m = 0; m < symbols.count; ++m) {
        const Sample* x = symbols.x(m);
        for (size_t k = 0; k < n; ++k)
            values[m * n + k] -= response[k] * x[k];
    }
}

} // namespace

void correlate_distortion(const Symbols& symbols, const Sample* response, float power,
                          Complex* gram, Complex* linear)
{
    constexpr size_t columns = Distortion::terms + 1;
    const size_t n = symbols.active;
    thread_local Aligned<Sample> values;
    values.resize(columns * symbols.count * n);
    const auto row = [&](size_t term, size_t m) { return &values[(term * symbols.count + m) * n]; };

    SpectralAmplifier amplifier(symbols, power);
    std::fill_n(linear, Distortion::amplifier_terms, 0);
    double energy = 0;
    for (size_t m = 0; m < symbols.count; ++m) {
        amplifier.drive(symbols.x(m));
        for (size_t term = 0; term < Distortion::amplifier_terms; ++term) {
            Polynomial monomial{};
            monomial[term + 1] = 1;
            amplifier.respond(monomial, row(term, m));
            const Regression along = regress(row(term, m), symbols.x(m), symbols.w(m), n);
            linear[term] += along.product, energy += along.energy;
            multiply(row(term, m), response, n, row(term, m));
        }
        mirror(symbols.y(m), n, row(Distortion::receive_image, m));
        Sample* image = row(Distortion::transmit_image, m);
        mirror(symbols.x(m), n, image);
        multiply(image, response, n, image);
        std::copy_n(symbols.y(m), n, row(Distortion::terms, m));
    }
    for (size_t term = 0; term < Distortion::amplifier_terms; ++term)
        linear[term] *= Distortion::amplifier_terms / energy;

    for (size_t i = 0; i < columns; ++i) {
        remove_static(symbols, row(i, 0));
        for (size_t j = 0; j <= i; ++j) {
            Complex sum = 0;
            for (size_t m = 0; m < symbols.count; ++m)
                sum += regress(row(j, m), row(i, m), symbols.w(m), n).product;
            gram[i * columns + j] = sum, gram[j * columns + i] = std::conj(sum);
        }
    }
}

Complex apply_distortion(const Symbols& symbols, float power, const Sample* terms, Sample linear)
{
    const size_t n = symbols.active;
    Polynomial polynomial{linear};
    std::copy_n(terms, Distortion::amplifier_terms, polynomial.begin() + 1);
    const Sample received = terms[Distortion::receive_image];
    const Sample transmitted = terms[Distortion::transmit_image];
    std::vector<Complex> products(symbols.count);
    std::vector<double> energies(symbols.count);
    share(symbols.count, grain_for(n), [&](size_t begin, size_t end) {
        SpectralAmplifier amplifier(symbols, power);
        Aligned<Sample> added(n), image(n);
        for (size_t m = begin; m < end; ++m) {
            if (polynomial != Polynomial{}) {
                amplifier.drive(symbols.x(m));
                amplifier.respond(polynomial, added.data());
                const Regression along = regress(added.data(), symbols.x(m), symbols.w(m), n);
                products[m] = along.product, energies[m] = along.energy;
                subtract_scaled(symbols.x(m), -1, added.data(), n, symbols.x(m));
            }
            for (auto [values, factor] :
                 {std::pair(symbols.x(m), -transmitted), {symbols.y(m), received}})
                if (factor != 0.f) {
                    mirror(values, n, image.data());
                    subtract_scaled(values, factor, image.data(), n, values);
                }
        }
    });
    const double energy = std::accumulate(energies.begin(), energies.end(), 0.0);
    return 1. +
           (energy ? std::accumulate(products.begin(), products.end(), Complex()) / energy : 0);
}

} // namespace gr::isac
