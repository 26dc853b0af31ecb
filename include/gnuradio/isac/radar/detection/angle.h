#pragma once

#include <gnuradio/isac/radar/cpi/echo_grid.h>

#include <array>

namespace gr::isac
{

constexpr size_t most_antennas = 8;

/// Writes the grid of one beam: the sum of the antennas' grids, each times its weight.
///
/// The grids lie one after another, from `first` on, and have the same plane P.
void form_beam(const EchoGrid& first, const Sample* weights, size_t antennas, float* out);

/// An echo's phasor at position d, in wavelengths, is amplitude exp(2 pi j d sine).
struct Direction {
    double sine;
    std::complex<double> amplitude;
};

/// The maximum-likelihood directions in one snapshot of a line of antennas, by alternating
/// projection.
class DirectionFit
{
public:
    /// It looks at sines up to `field`, first in steps of `step`.
    DirectionFit(std::vector<double> positions, double field, double step);

    struct Result {
        std::vector<Direction> directions;
        double residual; ///< The energy that they leave
    };

    /// At least one direction, and at most one for every two antennas. Each further one explains
    /// more than the energy `least`.
    Result operator()(const Sample* snapshot, double least) const;

private:
    using Phasors = std::array<std::complex<double>, most_antennas>;
    struct Projection;

    Phasors steering(double sine) const;
    Projection project(const Phasors& snapshot, const std::vector<double>& sines) const;
    double best_sine(const Projection& others) const;

    std::vector<double> positions_, sines_;
    std::vector<Phasors> scan_;
    double field_, step_;
};

} // namespace gr::isac
