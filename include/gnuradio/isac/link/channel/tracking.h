#pragma once

#include <gnuradio/isac/fft.h>

#include <cstdint>

namespace gr::isac
{

/// The pilots of a grid of `rows` by `width` cells.
struct Pilots {
    size_t rows, width;
    size_t period, per_row;
    const uint32_t* columns; ///< [period][per_row]: where they lie, in row n by n modulo period
    const Sample* inverses;  ///< [rows][per_row]: what divides each out
    double first_time;       ///< how many symbols row 0 lies after the sounding
};

/// How two clocks turn a steady channel: in row n and column k by
/// phases[n] exp(j drift (k - floor(width / 2)) (first_time + n)).
struct Clocks {
    double drift;
    double phase_step; ///< the mean step of the phases, in radians
    std::vector<Sample> phases;
    std::vector<Sample> means; ///< each column's mean pilot, turned back
    std::vector<float> powers; ///< and the mean power of its pilots
};

/// Follows the clocks through a grid. `sounded` holds each column's gain at time 0, up to a
/// positive factor. The drift is first sought on `first_rows` rows. The common phase is averaged
/// over `smoothing` rows to either side.
Clocks track_clocks(const Sample* grid, const Pilots& pilots, const Sample* sounded,
                    size_t first_rows, size_t smoothing);

} // namespace gr::isac
