#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// All that a radar needs to know of a run of OFDM symbols, sent as X and received as Y.
///
/// Each row in time holds three planes with one value for each subcarrier: the real and the
/// imaginary part of Z = Y conj(X), and P = |X|^2. A channel H gives Z = P H.
struct EchoGrid {
    static constexpr size_t planes = 3;

    const float* cells;
    size_t rows, active;

    const float* row(size_t m) const { return cells + m * planes * active; }
};

/// A moving echo's phase: in row m it is (first + k slope) t radians on the k-th subcarrier, where
/// t = m - (rows - 1) / 2.
struct Rotation {
    double first, slope;
};

/// For each subcarrier, the sums of Z and of P over the rows, each times its weight.
///
/// A `regularisation` other than 0 is the regularised reciprocal filter: cells count regularisation
/// / (regularisation + P) times.
void sum_rows(const EchoGrid& grid, const Sample* weights, float regularisation, Sample* z,
              Sample* p);

/// The part of the channel that is alike in all rows: the ratio of those sums, or 0 where P is.
void static_response(const EchoGrid& grid, const float* weights, float regularisation,
                     Sample* response);

/// Writes four sums over the rows, for each subcarrier: of Z, t Z, P and t P, each turned back by
/// the rotation.
void doppler_sums(const EchoGrid& grid, Rotation rotation, Sample* sums);

/// What a fit needs of one echo e. Frequency f is counted over the bandwidth, and time t over the
/// duration.
struct Projection {
    std::complex<double> products[2][2]; ///< [i][p]: the sum of f^i t^p Z conj(e)
    std::complex<double> gram[3][2][2];  ///< [i][p][q]: that of f^i t^(p + q) P, less a static part
};

/// Projects the grid on an echo at `delay` cells. `moments` holds each subcarrier's sums of P, t P
/// and t^2 P in turn. With `remove_static`, a channel that is alike in all rows is projected out.
Projection project(const EchoGrid& grid, Rotation rotation, double delay, const double* moments,
                   bool remove_static);

/// Takes the channel `fixed + moving * rotation` out of a grid. `out` may be the grid's own cells.
void cancel(const EchoGrid& grid, const Sample* fixed, const Sample* moving, Rotation rotation,
            float* out);

} // namespace gr::isac
