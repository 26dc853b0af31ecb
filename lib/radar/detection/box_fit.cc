#include "cholesky.h"
#include "grid_observation.h"
#include "vector_ops.h"

namespace gr::isac
{
namespace
{

/// In cells: the spacing of the fit's basis.
constexpr double spacing = 0.7;
constexpr size_t most_delays = 26, most_dopplers = 72;
constexpr double ridge = 1e-5;

std::vector<double> lattice(const Span& span, size_t most)
{
    std::vector<double> points(std::min(size_t(std::ceil(2 * span.reach() / spacing)) + 1, most));
    for (size_t i = 0; i < points.size(); ++i)
        points[i] = span.middle() + spacing * (double(i) - double(points.size() - 1) / 2);
    return points;
}

/// Solves for echoes on a lattice, whose overlap depends on their distance alone, less the products
/// of their `means`.
template <size_t capacity>
auto solver(const PointSpread& spread, const std::vector<Complex>& means)
{
    using System = Cholesky<Complex, capacity>;
    const auto gram = std::make_unique<typename System::Matrix>();
    for (size_t lag = 0; lag < means.size(); ++lag) {
        const Complex overlap = spread.exact(spacing * double(lag))[0] + (lag ? 0 : ridge);
        for (size_t i = lag; i < means.size(); ++i)
            (*gram)[i][i - lag] = overlap - std::conj(means[i]) * means[i - lag];
    }
    return std::make_unique<System>(*gram, means.size());
}

Complex inner_product(const Sample* a, const Sample* b, size_t n)
{
    const float *p = parts_of(a), *q = parts_of(b);
    double real = 0, imag = 0;
#pragma omp simd reduction(+ : real, imag)
    for (size_t i = 0; i < n; ++i) {
        real += double(p[2 * i]) * q[2 * i] + double(p[2 * i + 1]) * q[2 * i + 1];
        imag += double(p[2 * i]) * q[2 * i + 1] - double(p[2 * i + 1]) * q[2 * i];
    }
    return {real, imag};
}

void add_scaled(const Sample* x, Sample factor, size_t n, Sample* __restrict sums)
{
    for (size_t i = 0; i < n; ++i)
        sums[i] += factor * x[i];
}

} // namespace

std::vector<Reflection> GridObservation::fit_box(const Span& delay, const Span& doppler) const
{
    const size_t rows = grid_.rows;
    const auto ranges = lattice(delay, most_delays);
    const auto shifts = lattice(doppler, fits_doppler ? most_dopplers : 1);
    const double migration = doppler.middle() * migration_per_doppler_;

    std::vector<std::vector<Sample>> basis;
    std::vector<Complex> means(shifts.size());
    for (size_t j = 0; j < shifts.size(); ++j) {
        basis.push_back(reflection(1, {0, shifts[j], 0}, axes_.times).amplitudes);
        if (removes_static)
            means[j] = std::conj(in_doppler_.exact(shifts[j])[0]);
        for (Sample& value : basis[j])
            value -= Sample(means[j]);
    }

    const auto along_doppler = solver<most_dopplers>(in_doppler_, means);
    std::vector<std::array<Complex, most_dopplers>> amplitudes(ranges.size());
    std::vector<Sample> series(rows);
    for (size_t i = 0; i < ranges.size(); ++i) {
        profiles_.history(ranges[i], migration, series.data());
        for (size_t j = 0; j < shifts.size(); ++j)
            amplitudes[i][j] = inner_product(basis[j].data(), series.data(), rows) / total_;
        amplitudes[i] = along_doppler->solve(amplitudes[i]);
    }

    const auto along_delay = solver<most_delays>(in_delay_, std::vector<Complex>(ranges.size()));
    std::vector<Reflection> reflections;
    for (double each : ranges)
        reflections.push_back({each, migration, std::vector<Sample>(rows)});
    for (size_t j = 0; j < shifts.size(); ++j) {
        std::array<Complex, most_delays> column;
        for (size_t i = 0; i < ranges.size(); ++i)
            column[i] = amplitudes[i][j];
        column = along_delay->solve(column);
        for (size_t i = 0; i < ranges.size(); ++i)
            add_scaled(basis[j].data(), Sample(column[i]), rows, reflections[i].amplitudes.data());
    }
    return reflections;
}

} // namespace gr::isac
