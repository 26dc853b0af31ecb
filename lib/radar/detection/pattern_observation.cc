#include "grid_observation.h"

namespace gr::isac
{
namespace
{

/// The work of a pass over the grid's power, for each cell, and the memory for the sums of those.
constexpr double pass_work = 1.5;
constexpr size_t most_kept_bytes = 1 << 24;

} // namespace

const Sample* PatternObservation::moments(double doppler, double migration)
{
    Aligned<Sample>& sums = moments_[{doppler, migration}];
    if (sums.empty()) {
        sums.resize(3 * grid_.active);
        doppler_moments(grid_, axes_, doppler, migration, sums.data());
        work += pass_work * cells();
    }
    return sums.data();
}

Gram PatternObservation::gram(const Point& on, const Point& other)
{
    const size_t n = grid_.active;
    if (moments_.size() * 3 * n * sizeof(Sample) > most_kept_bytes)
        moments_.clear();
    const Position &a = on.position, &b = other.position;
    const Sample* const both = moments(a.doppler - b.doppler, a.migration - b.migration);
    // Clutter removal takes each echo's mean on every subcarrier.
    const Sample* const of_a = removes_static ? moments(a.doppler, a.migration) : nullptr;
    const Sample* const of_b = removes_static ? moments(b.doppler, b.migration) : nullptr;

    Complex sums[3][2][2] = {}; // by the power of f, and those of t with either echo
    const Sampling& frequencies = axes_.frequencies;
    const double angle = 2 * M_PI * (a.delay - b.delay);
    const Complex step = std::polar(1.0, angle / double(n));
    Complex phasor;
    for (size_t k = 0; k < n; ++k) {
        const double f = frequencies[k];
        phasor = k && frequencies.is_even() ? phasor * step : std::polar(1.0, angle * f);
        for (size_t s = 0; s < 2 && spectrum_[k] > 0; ++s)
            for (size_t t = 0; t < 2; ++t) {
                Complex term = both[(s + t) * n + k];
                if (removes_static)
                    term -= Complex(of_a[s * n + k]) * Complex(std::conj(of_b[t * n + k])) /
                            spectrum_[k];
                term *= phasor;
                sums[0][s][t] += term, sums[1][s][t] += term * f, sums[2][s][t] += term * (f * f);
            }
    }
    work += 30 * double(n);
    Gram terms;
    for (size_t q = 0; q < 4; ++q)
        for (size_t p = 0; p < 4; ++p)
            terms[q][p] = sums[p % 2 + q % 2][p / 2][q / 2];
    return terms;
}

Projection PatternObservation::overlap(const Point& on, const Point& other)
{
    return gram(on, other)[0];
}

double PatternObservation::spread(double delay, double doppler) const
{
    return Observation::spread(delay, doppler);
}

double PatternObservation::sidelobe(double delay, double doppler) const
{
    return Observation::sidelobe(delay, doppler);
}

/// The fit that ignores the holes points the right way. It is scaled to explain the most.
std::vector<Reflection> PatternObservation::fit_box(const Span& delay, const Span& doppler) const
{
    std::vector<Reflection> body = GridObservation::fit_box(delay, doppler);
    const size_t n = grid_.active;
    std::vector<float> without(grid_.rows * EchoGrid::planes * n);
    isac::subtract(grid_, axes_, body, without.data());
    Complex product = 0;
    double energy = 0;
    for (size_t m = 0; m < grid_.rows; ++m) {
        const float *row = grid_.row(m), *rest = &without[m * EchoGrid::planes * n];
        for (size_t k = 0; k < n; ++k)
            if (const float sent = row[2 * n + k]; sent > 0) {
                const Sample left = Sample(row[k], row[n + k]) - sent * removed()[k];
                const Sample taken(row[k] - rest[k], row[n + k] - rest[n + k]);
                product += std::conj(Complex(taken)) * Complex(left) / double(sent);
                energy += std::norm(Complex(taken)) / sent;
            }
    }
    for (Reflection& reflection : body)
        for (Sample& amplitude : reflection.amplitudes)
            amplitude *= energy > 0 ? Sample(product / energy) : 0;
    return body;
}

} // namespace gr::isac
