#pragma once

#include "point_spread.h"
#include "range_profiles.h"

namespace gr::isac
{

/// A point echo. `coupling` is its overlap with a static one, if those are removed.
struct Point {
    Complex amplitude;
    Position position;
    PointSpread::Moments coupling;
};

/// How point echoes overlap in a grid, and the Gauss-Newton step of a few of them.
class PointModel
{
public:
    static constexpr size_t largest_group = 4;
    /// Slower echoes cannot be told from the static ones that were removed.
    static constexpr double least_doppler = 0.05;

    struct Options {
        bool removes_static;          ///< A channel that is alike in all rows is projected out
        bool fits_doppler;            ///< Otherwise Doppler and migration stay at 0
        double migration_per_doppler; ///< The bandwidth over the carrier
        double migration_deviation;   ///< The least by which migration may stray from that
    };

    /// Each echo has three elements, in the order of Position.
    struct Step {
        std::array<double, 3 * largest_group> move{}, variance{};
        std::array<double, largest_group> energy{};
        double gain = 0;           ///< The energy that the move would explain
        double amplitude_gain = 0; ///< That which the new amplitudes did
    };

    /// `spectrum` and `history` are the grid's power on each subcarrier and in each row.
    PointModel(const std::vector<double>& spectrum, const std::vector<double>& history,
               const Options& chosen);

    /// With the migration that the Doppler shift implies.
    Position position_at(double delay, double doppler) const;
    Point point_at(Position position) const;
    double distance(const Position& a, const Position& b) const;

    /// The projection of b, at unit amplitude, on a. Migration counts to first order.
    Projection overlap(const Point& a, const Point& b) const;

    /// Sets the points' amplitudes from the `data` that projects on them, and finds the step in
    /// what is orthogonal to them.
    Step step(const std::array<Projection, largest_group>& data, double noise,
              std::vector<Point>& points) const;

    const Options options;
    const PointSpread in_delay, in_doppler;
    const double power;

private:
    double rows_;
};

} // namespace gr::isac
