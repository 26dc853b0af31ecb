#pragma once

#include <gnuradio/isac/radar/cpi/sampling.h>

namespace gr::isac
{

/// All that a radar needs to know of a resource grid, which was sent as X and received as Y.
///
/// Each row in time holds three planes with one value for each subcarrier: the real and the
/// imaginary part of Z = Y conj(X), and P = |X|^2. A channel H gives Z = P H. A cell that is less
/// reliable has both scaled down.
struct EchoGrid {
    static constexpr size_t planes = 3;

    const float* cells;
    size_t rows, active;

    const float* row(size_t m) const { return cells + m * planes * active; }
};

/// Where its subcarriers and its rows lie.
struct GridAxes {
    Sampling frequencies, times;
};

/// Where a point echo lies, in resolution cells. Its channel is
/// exp(-2 pi j (f (delay + migration t) + doppler t)).
struct Position {
    double delay, doppler, migration;
};

/// The channel amplitudes[m] exp(-2 pi j f (delay + migration t)), in resolution cells.
struct Reflection {
    double delay, migration;
    std::vector<Sample> amplitudes;
};

/// That of a point echo.
Reflection reflection(std::complex<double> amplitude, const Position& position,
                      const Sampling& times);

/// For each subcarrier, the sums of Z and of P over the rows, each times its weight.
///
/// A `regularisation` r other than 0 is the reciprocal filter: cells count r / (r + P) times.
void sum_rows(const EchoGrid& grid, const float* weights, float regularisation, Sample* z,
              float* p);

/// The part of the channel that is alike in all rows: the ratio of those sums, or 0 where P is.
void static_response(const EchoGrid& grid, const float* weights, float regularisation,
                     Sample* response);

/// For each row, the sums of (Z - P response) conj(response) and of P |response|^2.
void sum_subcarriers(const EchoGrid& grid, const Sample* response, Sample* z, float* p);

/// Writes Z - P gain response, times `weights`, for `count` cells of row m from subcarrier `first`.
void residual_cells(const EchoGrid& grid, size_t m, size_t first, size_t count,
                    const Sample* response, Sample gain, const float* weights, Sample* out);

inline void residual_row(const EchoGrid& grid, size_t m, const Sample* response, Sample gain,
                         const float* weights, Sample* out)
{
    residual_cells(grid, m, 0, grid.active, response, gain, weights, out);
}

/// In each row of a grid's `cells`, Z becomes factor Z - P share response.
void correct_rows(float* cells, size_t rows, size_t active, const Sample* factors,
                  const Sample* shares, const Sample* response);

/// Takes reflections out of a grid. `out` may be the grid's own cells.
void subtract(const EchoGrid& grid, const GridAxes& axes,
              const std::vector<Reflection>& reflections, float* out);

/// Writes the sums [q, subcarrier] over the rows of P t^q exp(2 pi j t (doppler + f migration)),
/// for q = 0 to 2.
void doppler_moments(const EchoGrid& grid, const GridAxes& axes, double doppler, double migration,
                     Sample* sums);

} // namespace gr::isac
