#pragma once

#include "point_spread.h"
#include "range_profiles.h"

namespace gr::isac
{

/// Where a map's bins lie, in resolution cells.
struct Axis {
    double start, step;
    long count;

    double position(double index) const { return start + step * index; }
    long index(double at) const { return std::lround((at - start) / step); }
    bool covers(double at) const { return position(-0.5) <= at && at <= position(count - 0.5); }
};

/// A grid less what has been subtracted so far, and its map: the major cycle of CLEAN.
class Residual
{
public:
    /// The `given` grid stays as it is. `given_power` is its map, or null.
    Residual(const RangeDoppler& map_kernel, const float* given,
             const RangeDoppler::Weights& map_weights, const float* given_power);

    /// Takes reflections out of the grid alone.
    void subtract(const std::vector<Reflection>& reflections);
    /// Brings all else up to date with the grid.
    void refresh();

    /// The channel that clutter removal takes.
    const Sample* removed() const
    {
        return weights.remove_static ? response.data() : zeros_.data();
    }
    float cell(long row, long column) const;
    /// The most power that an echo of power 1 has on the map at that distance.
    double sidelobe(double delay, double doppler) const;

    const RangeDoppler& kernel;
    const RangeDoppler::Weights weights;
    EchoGrid grid;
    const Axis delays, dopplers;
    Aligned<Sample> response;               ///< The channel that is alike in all rows
    const std::vector<double> spectrum;     ///< The power sent on each subcarrier
    const std::vector<double> history;      ///< That in each row
    const PointSpread in_delay, in_doppler; ///< On the map, with its windows
    const bool fits_doppler;
    const float* power;
    double least_noise; ///< Noise weaker than this is hidden by rounding
    RangeProfiles profiles;

private:
    std::vector<double> fit_response();

    Aligned<Sample> zeros_;
    std::unique_ptr<float[]> cells_, map_;
};

} // namespace gr::isac
