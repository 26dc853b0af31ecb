#pragma once

#include <cstddef>
#include <vector>

namespace gr::isac
{

/// A map of powers. A cell of exactly 0 was not measured, and is never used for training.
struct PowerMap {
    const float* cells;
    std::ptrdiff_t rows, columns;
    bool rows_wrap;
};

/// How a cell's threshold follows from the n training cells around it that lie on the map.
struct CfarRule {
    const int* offsets;   ///< (row, column) of each training cell, from the cell under test
    size_t count;         ///< The number of offsets
    const float* factors; ///< For n = 0 to count: the threshold over the statistic
    const int* ranks;     ///< For each n, the statistic's rank from 1; null takes the mean instead
    float floor;          ///< No threshold is lower
};

struct Peak {
    std::ptrdiff_t row, column;
    float threshold;
};

/// The cells that exceed their eight neighbours and their threshold.
std::vector<Peak> cfar_peaks(const PowerMap& map, const CfarRule& rule);

/// The mean power of a map's noise, from the median, which targets hardly move.
double noise_power(const PowerMap& map);

/// Where the parabola through the roots of three powers peaks, from -0.5 to 0.5 bins.
double peak_offset(double before, double peak, double after);

} // namespace gr::isac
