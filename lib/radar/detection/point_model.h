#pragma once

#include <gnuradio/isac/radar/detection/search.h>

namespace gr::isac
{

/// The Gauss-Newton step of a few point echoes in an observation.
class PointModel
{
public:
    static constexpr size_t largest_group = 4;
    /// Slower echoes cannot be told from the static ones that were removed.
    static constexpr double least_doppler = 0.05;

    /// Each echo has three elements, in the order of Position.
    struct Step {
        std::array<double, 3 * largest_group> move{}, variance{};
        std::array<double, largest_group> energy{};
        double explained = 0;      ///< The energy of the echoes together
        double gain = 0;           ///< The energy that the move would explain
        double amplitude_gain = 0; ///< That which the new amplitudes did
    };

    PointModel(Observation& observation, const SearchSettings& settings);

    /// With the migration that the Doppler shift implies.
    Position position_at(double delay, double doppler) const;
    Point point_at(Position position) const;
    double distance(const Position& a, const Position& b) const;
    /// That of an echo, less what clutter removal takes.
    double energy(const Point& point) const;

    /// Sets the points' amplitudes from the `data` that projects on them, and finds the step in
    /// what is orthogonal to them.
    Step step(const std::array<Projection, largest_group>& data, double noise,
              std::vector<Point>& points) const;
    /// The step's echo i, after that share of its move.
    Point moved(const Point& point, const Step& step, size_t i, double share) const;

private:
    Observation& observation_;
    const SearchSettings& settings_;
};

} // namespace gr::isac
