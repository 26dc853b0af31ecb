#pragma once

#include <gnuradio/isac/radar/cpi/echo_grid.h>

namespace gr::isac
{

/// The radar's work on every sample: from OFDM symbols to an EchoGrid, and from that to a map.
///
/// Any number of threads may share one object.
class RangeDoppler
{
public:
    struct Layout {
        size_t fft_len, active, cp_len;
        size_t advance;         ///< The FFT window starts this many samples before the prefix ends
        size_t symbols_per_row; ///< Summed into one row of the grid
        size_t rows;            ///< In the grid of one map
        size_t oversampling;    ///< Of both transforms
        size_t lead, ranges;    ///< The map keeps `ranges` bins, from bin -lead up
    };

    /// How a grid is weighted on its way to a map.
    struct Weights {
        const float* subcarriers;
        const float* rows;
        const float* velocities; ///< Scales each row of the map
        float regularisation;    ///< See `sum_rows`
        bool remove_static;
    };

    explicit RangeDoppler(const Layout& layout);

    const Layout& layout() const { return layout_; }
    size_t velocities() const { return layout_.rows * layout_.oversampling; }

    /// Writes `rows` rows of a grid. `correction`, unless null, multiplies the received
    /// subcarriers.
    void correlate(const Sample* sent, const Sample* received, const Sample* correction,
                   size_t rows, float* grid) const;

    /// Writes the power [velocity, range], the highest Doppler shift first, scaled so that noise
    /// has the power that it has in a sample.
    void map(const float* grid, const Weights& weights, float* power) const;

    /// Writes the profiles [range, row] with the window along range alone, and returns the gain
    /// that noise has in the map.
    double compress(const EchoGrid& grid, const Weights& weights, Sample* profiles) const;

private:
    Layout layout_;
    Fft symbol_, range_, doppler_;
};

} // namespace gr::isac
