#include "point_model.h"

#include "cholesky.h"

#include <algorithm>
#include <numeric>

namespace gr::isac
{
namespace
{

constexpr double slowest_migrating = 2;
constexpr Complex two_pi_j(0, 2 * M_PI);
// Element i of a Projection carries these powers of frequency and of time.
constexpr size_t of_frequency[] = {0, 1, 0, 1}, of_time[] = {0, 0, 1, 1};

} // namespace

PointModel::PointModel(const std::vector<double>& spectrum, const std::vector<double>& history,
                       const Options& chosen)
    : options(chosen), in_delay(spectrum, double(spectrum.size() / 2)),
      in_doppler(history, (double(history.size()) - 1) / 2),
      power(std::accumulate(spectrum.begin(), spectrum.end(), 0.0)), rows_(double(history.size()))
{
}

Position PointModel::position_at(double delay, double doppler) const
{
    return {delay, doppler, doppler * options.migration_per_doppler};
}

Point PointModel::point_at(Position position) const
{
    const double tied = position.doppler * options.migration_per_doppler;
    const double by_alias = rows_ * options.migration_per_doppler;
    const double slack = 1.1 * by_alias + 3 * options.migration_deviation;
    position.migration = std::clamp(position.migration, tied - slack, tied + slack);
    if (!options.removes_static)
        return {0, position, {}};
    if (std::abs(position.doppler) < least_doppler)
        position.doppler = std::copysign(least_doppler, position.doppler);
    // For a slow echo the coupling is nearly all of it, and the rest must be exact.
    const double doppler = position.doppler;
    const auto moments = std::abs(doppler) < 1 ? in_doppler.exact(doppler) : in_doppler(doppler);
    return {0, position, moments};
}

double PointModel::distance(const Position& a, const Position& b) const
{
    return std::max(std::abs(in_delay.fold(a.delay - b.delay)),
                    std::abs(in_doppler.fold(a.doppler - b.doppler)));
}

Projection PointModel::overlap(const Point& a, const Point& b) const
{
    const auto across = in_delay(a.position.delay - b.position.delay);
    const auto along = in_doppler(a.position.doppler - b.position.doppler);
    const double apart = a.position.migration - b.position.migration;
    const Complex shear = std::abs(apart) < 0.5 ? two_pi_j * apart : 0;
    Projection sums;
    for (size_t i = 0; i < sums.size(); ++i) {
        const size_t f = of_frequency[i], t = of_time[i];
        const Complex shared = a.coupling[t] * std::conj(b.coupling[0]);
        const Complex shared_shear =
            two_pi_j * (a.position.migration * a.coupling[t + 1] * std::conj(b.coupling[0]) -
                        b.position.migration * a.coupling[t] * std::conj(b.coupling[1]));
        sums[i] = power * (across[f] * (along[t] - shared) +
                           across[f + 1] * (shear * along[t + 1] - shared_shear));
    }
    return sums;
}

PointModel::Step PointModel::step(const std::array<Projection, largest_group>& data, double noise,
                                  std::vector<Point>& points) const
{
    using Amplitudes = Cholesky<Complex, largest_group>;
    using Positions = Cholesky<double, 3 * largest_group>;
    const size_t n = points.size();
    Projection overlaps[largest_group][largest_group];
    Amplitudes::Matrix gram;
    Amplitudes::Vector products{};
    for (size_t i = 0; i < n; ++i) {
        products[i] = data[i][0];
        for (size_t j = 0; j < n; ++j)
            overlaps[i][j] = overlap(points[i], points[j]), gram[i][j] = overlaps[i][j][0];
    }
    const Amplitudes linear(gram, n);
    const auto amplitudes = linear.solve(products);
    Step step;
    for (size_t i = 0; i < n; ++i) {
        step.amplitude_gain += std::norm(amplitudes[i] - points[i].amplitude) * gram[i][i].real();
        step.energy[i] = std::norm(amplitudes[i]) / linear.inverse(i);
        points[i].amplitude = amplitudes[i];
    }

    Positions::Matrix information;
    Positions::Vector gradient{};
    Amplitudes::Vector shares[3 * largest_group]{}; // of each derivative, along the echoes
    for (size_t p = 0; p < 3 * n; ++p) {
        Complex rest = data[p / 3][1 + p % 3];
        for (size_t j = 0; j < n; ++j) {
            rest -= overlaps[p / 3][j][1 + p % 3] * amplitudes[j];
            shares[p][j] = std::conj(overlaps[p / 3][j][1 + p % 3]);
        }
        shares[p] = linear.solve(shares[p]);
        gradient[p] = (std::conj(-two_pi_j * amplitudes[p / 3]) * rest).real();
    }
    for (size_t i = 0; i < n; ++i)
        for (size_t j = 0; j <= i; ++j) {
            const Point &a = points[i], &b = points[j];
            const auto across = in_delay(a.position.delay - b.position.delay);
            const auto along = in_doppler(a.position.doppler - b.position.doppler);
            const Complex scale = 4 * M_PI * M_PI * std::conj(a.amplitude) * b.amplitude;
            for (size_t p = 1; p < 4; ++p)
                for (size_t q = 1; q < 4; ++q) {
                    const size_t s = of_time[p], t = of_time[q];
                    Complex inner = power * across[of_frequency[p] + of_frequency[q]] *
                                    (along[s + t] - a.coupling[s] * std::conj(b.coupling[t]));
                    for (size_t k = 0; k < n; ++k)
                        inner -= overlaps[i][k][p] * shares[3 * j + q - 1][k];
                    information[3 * i + p - 1][3 * j + q - 1] = (scale * inner).real();
                }
        }

    // The carrier ties migration to Doppler. A velocity that aliases, or a sample clock that is
    // off, breaks the tie, so it is only a prior.
    for (size_t i = 0; i < n; ++i) {
        const size_t doppler = 3 * i + 1, migration = 3 * i + 2;
        const Position& at = points[i].position;
        const double tied = at.doppler * options.migration_per_doppler;
        double weight = noise / 2 / (tied * tied + std::pow(options.migration_deviation, 2));
        // A slow body would use its freedom to take up its limbs.
        if (std::abs(at.doppler) < slowest_migrating && options.migration_deviation < 0.1)
            weight = std::max(weight, 1e4 * information[migration][migration]);
        information[migration][migration] += weight;
        gradient[migration] -= weight * (at.migration - tied);
        if (!options.fits_doppler)
            for (size_t fixed : {doppler, migration})
                information[fixed][fixed] = 1e200;
    }
    const Positions system(information, 3 * n);
    step.move = system.solve(gradient);
    for (size_t p = 0; p < 3 * n; ++p) {
        step.gain += step.move[p] * gradient[p];
        step.variance[p] = p % 3 < 2 ? system.inverse(p) / 2 : 0;
    }
    return step;
}

} // namespace gr::isac
