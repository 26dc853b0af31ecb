#include "point_model.h"

#include "cholesky.h"

#include <algorithm>

namespace gr::isac
{
namespace
{

constexpr double slowest_migrating = 2;
constexpr Complex two_pi_j(0, 2 * M_PI);

} // namespace

PointModel::PointModel(Observation& observation, const SearchSettings& settings)
    : observation_(observation), settings_(settings)
{
}

Position PointModel::position_at(double delay, double doppler) const
{
    return {delay, doppler, doppler * settings_.migration_per_doppler};
}

Point PointModel::point_at(Position position) const
{
    const MapAxis& dopplers = observation_.dopplers;
    const double tied = position.doppler * settings_.migration_per_doppler;
    const double by_alias =
        std::max(dopplers.step * double(dopplers.count), 1.0) * settings_.migration_per_doppler;
    const double slack = 1.1 * by_alias + 3 * settings_.migration_deviation;
    position.migration = std::clamp(position.migration, tied - slack, tied + slack);
    if (observation_.removes_static && std::abs(position.doppler) < least_doppler)
        position.doppler = std::copysign(least_doppler, position.doppler);
    Point point{0, position, {}};
    observation_.couple(point);
    return point;
}

double PointModel::distance(const Position& a, const Position& b) const
{
    return std::max(std::abs(observation_.delays.fold(a.delay - b.delay)),
                    std::abs(observation_.dopplers.fold(a.doppler - b.doppler)));
}

double PointModel::energy(const Point& point) const
{
    return std::norm(point.amplitude) * observation_.gram(point, point)[0][0].real();
}

PointModel::Step PointModel::step(const std::array<Projection, largest_group>& data, double noise,
                                  std::vector<Point>& points) const
{
    using Amplitudes = Cholesky<Complex, largest_group>;
    using Positions = Cholesky<double, 3 * largest_group>;
    const size_t n = points.size();
    Gram overlaps[largest_group][largest_group];
    Amplitudes::Matrix gram;
    Amplitudes::Vector products{};
    for (size_t i = 0; i < n; ++i) {
        products[i] = data[i][0];
        for (size_t j = 0; j < n; ++j) {
            overlaps[i][j] = observation_.gram(points[i], points[j]);
            gram[i][j] = overlaps[i][j][0][0];
        }
    }
    const Amplitudes linear(gram, n);
    const auto amplitudes = linear.solve(products);
    Step step;
    for (size_t i = 0; i < n; ++i) {
        step.amplitude_gain += std::norm(amplitudes[i] - points[i].amplitude) * gram[i][i].real();
        step.energy[i] = std::norm(amplitudes[i]) / linear.inverse(i);
        step.explained += (std::conj(amplitudes[i]) * products[i]).real();
        points[i].amplitude = amplitudes[i];
    }

    Positions::Matrix information;
    Positions::Vector gradient{};
    Amplitudes::Vector shares[3 * largest_group]{}; // of each derivative, along the echoes
    for (size_t p = 0; p < 3 * n; ++p) {
        Complex rest = data[p / 3][1 + p % 3];
        for (size_t j = 0; j < n; ++j) {
            rest -= overlaps[p / 3][j][0][1 + p % 3] * amplitudes[j];
            shares[p][j] = std::conj(overlaps[p / 3][j][0][1 + p % 3]);
        }
        shares[p] = linear.solve(shares[p]);
        gradient[p] = (std::conj(-two_pi_j * amplitudes[p / 3]) * rest).real();
    }
    for (size_t i = 0; i < n; ++i)
        for (size_t j = 0; j <= i; ++j) {
            const Point &a = points[i], &b = points[j];
            const Complex scale = 4 * M_PI * M_PI * std::conj(a.amplitude) * b.amplitude;
            for (size_t p = 1; p < 4; ++p)
                for (size_t q = 1; q < 4; ++q) {
                    Complex inner = overlaps[i][j][q][p];
                    for (size_t k = 0; k < n; ++k)
                        inner -= overlaps[i][k][0][p] * shares[3 * j + q - 1][k];
                    information[3 * i + p - 1][3 * j + q - 1] = (scale * inner).real();
                }
        }

    // The carrier ties migration to Doppler. A velocity that aliases, or a sample clock that is
    // off, breaks the tie, so it is only a prior.
    for (size_t i = 0; i < n; ++i) {
        const size_t doppler = 3 * i + 1, migration = 3 * i + 2;
        const Position& at = points[i].position;
        const double tied = at.doppler * settings_.migration_per_doppler;
        double weight = noise / 2 / (tied * tied + std::pow(settings_.migration_deviation, 2));
        // A slow body would use its freedom to take up its limbs.
        if (std::abs(at.doppler) < slowest_migrating && settings_.migration_deviation < 0.1)
            weight = std::max(weight, 1e4 * information[migration][migration]);
        information[migration][migration] += weight;
        gradient[migration] -= weight * (at.migration - tied);
        if (!observation_.fits_doppler)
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

Point PointModel::moved(const Point& point, const Step& step, size_t i, double share) const
{
    const Position& from = point.position;
    const double* move = &step.move[3 * i];
    return point_at({from.delay + share * move[0], from.doppler + share * move[1],
                     from.migration + share * move[2]});
}

} // namespace gr::isac
