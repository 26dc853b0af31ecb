#pragma once

#include <gnuradio/isac/radar/cpi/echo_grid.h>
#include <gnuradio/isac/radar/cpi/sampling.h>

namespace gr::isac
{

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
/// projection. Each scan over the field is one non-uniform FFT.
class DirectionFit
{
public:
    /// It looks at sines up to `field`, first in steps of `step`.
    DirectionFit(std::vector<double> positions, double field, double step);

    struct Result {
        std::vector<Direction> directions;
        double residual; ///< The energy that they leave
    };

    /// At least one direction, and at most one for every two antennas, up to eight. Each further
    /// one explains more than the energy `least`.
    Result operator()(const Sample* snapshot, double least);

private:
    using Phasors = std::vector<std::complex<double>>;
    struct Projection;

    void steer(double sine, Phasors& phasors) const;
    void add_scan(const Phasors& values, float weight, std::vector<float>& sums);
    Projection project(const Phasors& snapshot, const std::vector<double>& sines) const;
    double best_sine(const Projection& others);

    std::vector<double> positions_;
    double field_, step_;
    size_t count_; ///< Of the scan's sines
    AxisTransform transform_;
    AxisTransform::Workspace room_;
    Aligned<Sample> bins_;
    Phasors first_, trial_;
    std::vector<float> along_, own_;
};

} // namespace gr::isac
