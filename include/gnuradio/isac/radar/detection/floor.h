#pragma once

#include <gnuradio/isac/radar/detection/cfar.h>

namespace gr::isac
{

struct FloorSettings {
    std::ptrdiff_t row_stride, column_stride; ///< Bins this far apart hold independent noise
    /// What lies to both sides of the middle row over more columns than this is clutter's spread.
    /// With 0 none is looked for.
    std::ptrdiff_t body_columns;
};

/// The power that a map has where there is no target.
///
/// Noise is a profile along range times one along Doppler. Each is a running median of the lines'
/// medians, which follows slopes and steps but no target. A profile counts only if a sign test says
/// that it is not flat, so white noise costs neither time nor SNR.
struct Floor {
    /// A flat one, at that power.
    explicit Floor(double power = 0) : noise(power) {}
    /// No part of it is lower than `least`.
    Floor(const PowerMap& map, const FloorSettings& settings, double least);

    bool is_flat() const { return cells.empty(); }
    /// Over `noise`, for the cell with that index in the map.
    float at(std::ptrdiff_t cell) const { return is_flat() ? 1 : cells[cell]; }
    /// The same without the clutter.
    float noise_at(std::ptrdiff_t row, std::ptrdiff_t column) const
    {
        return (in_doppler.empty() ? 1 : in_doppler[row]) *
               (in_range.empty() ? 1 : in_range[column]);
    }

    double noise;                            ///< The mean power of the noise in a median column
    std::vector<float> in_range, in_doppler; ///< The noise over that; empty where it is flat
    std::vector<float> cells;                ///< Their product, and the clutter's spread
};

} // namespace gr::isac
