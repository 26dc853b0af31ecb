#include "bodies.h"

#include "cholesky.h"
#include "vector_ops.h"

#include <numeric>

namespace gr::isac
{
namespace
{

// In cells: how far a box may reach from its seed's middle, and the spacing of the fit's basis.
constexpr double delay_reach = 8, doppler_reach = 24, spacing = 0.7;
constexpr size_t most_delays = 26, most_dopplers = 72;
/// The window widens a body by about this much on each side.
constexpr double widening = 0.75;
/// A body ends where the map falls to this share of its peak, which is above the window's
/// sidelobes.
constexpr double edge = 5e-4;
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

bool Box::holds(double at_delay, double at_doppler, const Residual& residual, double margin) const
{
    return std::abs(at_delay - delay.middle()) <= delay.reach() + margin &&
           std::abs(residual.in_doppler.fold(at_doppler - doppler.middle())) <=
               doppler.reach() + margin;
}

bool Box::touches(const Box& other, const Residual& residual) const
{
    const double apart = residual.in_doppler.fold(other.doppler.middle() - doppler.middle());
    return std::abs(other.delay.middle() - delay.middle()) <
               delay.reach() + other.delay.reach() + 2 * widening &&
           std::abs(apart) < doppler.reach() + other.doppler.reach() + 2 * widening;
}

bool Box::absorb(const Box& other, const Residual& residual)
{
    Box both{delay, doppler, std::max(misfit, other.misfit), std::max(energy, other.energy)};
    const double middle =
        doppler.middle() + residual.in_doppler.fold(other.doppler.middle() - doppler.middle());
    both.delay.include(other.delay.low, other.delay.high);
    both.doppler.include(middle - other.doppler.reach(), middle + other.doppler.reach());
    if (both.delay.reach() > delay_reach + widening ||
        both.doppler.reach() > doppler_reach + widening)
        return false;
    *this = both;
    return true;
}

Box grown(Box box, const Residual& residual, double noise)
{
    const Axis &delays = residual.delays, &dopplers = residual.dopplers;
    const long left = std::max(delays.index(box.delay.middle() - delay_reach), 0L);
    const long right = std::min(delays.index(box.delay.middle() + delay_reach), delays.count - 1);
    const long down =
        std::min(std::lround(doppler_reach / dopplers.step), (dopplers.count - 1) / 2);
    const long top = dopplers.index(box.doppler.middle()) - down, bottom = top + 2 * down;
    const long width = std::max(right - left + 1, 0L);

    std::vector<bool> is_seen((bottom - top + 1) * width);
    std::vector<std::pair<long, long>> open;
    const auto visit = [&](long row, long column) {
        if (row < top || row > bottom || column < left || column > right)
            return;
        auto seen = is_seen[(row - top) * width + column - left];
        if (!seen)
            seen = true, open.emplace_back(row, column);
    };
    for (long row = dopplers.index(box.doppler.low); row <= dopplers.index(box.doppler.high); ++row)
        for (long column = delays.index(box.delay.low); column <= delays.index(box.delay.high);
             ++column)
            visit(row, column);
    for (const auto& [row, column] : open)
        box.misfit = std::max<double>(box.misfit, residual.cell(row, column));

    const double least = std::max(edge * box.misfit, 6 * noise);
    while (!open.empty()) {
        const auto [row, column] = open.back();
        open.pop_back();
        if (residual.cell(row, column) <= least)
            continue;
        box.misfit = std::max<double>(box.misfit, residual.cell(row, column));
        box.energy += residual.cell(row, column) * delays.step * dopplers.step;
        box.delay.include(delays.position(column) + widening, delays.position(column) - widening);
        box.doppler.include(dopplers.position(row) + widening, dopplers.position(row) - widening);
        for (long i = 0; i < 9; ++i)
            visit(row + i / 3 - 1, column + i % 3 - 1);
    }
    return box;
}

std::vector<Reflection> fit_box(const Box& box, const Residual& residual, const PointModel& model)
{
    const size_t rows = residual.grid.rows;
    const auto delays = lattice(box.delay, most_delays);
    const auto dopplers = lattice(box.doppler, residual.fits_doppler ? most_dopplers : 1);
    const double migration = box.doppler.middle() * model.options.migration_per_doppler;
    const double total = std::accumulate(residual.history.begin(), residual.history.end(), 0.0);

    std::vector<std::vector<Sample>> basis;
    std::vector<Complex> means(dopplers.size());
    for (size_t j = 0; j < dopplers.size(); ++j) {
        basis.push_back(reflection(1, {0, dopplers[j], 0}, rows).amplitudes);
        if (residual.weights.remove_static)
            means[j] = std::conj(model.in_doppler.exact(dopplers[j])[0]);
        for (Sample& value : basis[j])
            value -= Sample(means[j]);
    }

    const auto along_doppler = solver<most_dopplers>(model.in_doppler, means);
    std::vector<std::array<Complex, most_dopplers>> amplitudes(delays.size());
    std::vector<Sample> series(rows);
    for (size_t i = 0; i < delays.size(); ++i) {
        residual.profiles.history(delays[i], migration, series.data());
        for (size_t j = 0; j < dopplers.size(); ++j)
            amplitudes[i][j] = inner_product(basis[j].data(), series.data(), rows) / total;
        amplitudes[i] = along_doppler->solve(amplitudes[i]);
    }

    const auto along_delay =
        solver<most_delays>(model.in_delay, std::vector<Complex>(delays.size()));
    std::vector<Reflection> reflections;
    for (double delay : delays)
        reflections.push_back({delay, migration, std::vector<Sample>(rows)});
    for (size_t j = 0; j < dopplers.size(); ++j) {
        std::array<Complex, most_delays> column;
        for (size_t i = 0; i < delays.size(); ++i)
            column[i] = amplitudes[i][j];
        column = along_delay->solve(column);
        for (size_t i = 0; i < delays.size(); ++i)
            add_scaled(basis[j].data(), Sample(column[i]), rows, reflections[i].amplitudes.data());
    }
    return reflections;
}

} // namespace gr::isac
