#pragma once

#include <gnuradio/isac/radar/cpi/echo_grid.h>

namespace gr::isac
{

/// From an EchoGrid to its map. Any number of threads may share one object.
class RangeDoppler
{
public:
    struct Layout {
        GridAxes axes;
        size_t range_bins;   ///< In all the cells of the subcarriers
        size_t lead, ranges; ///< The map keeps `ranges` of them, from bin -lead up
        size_t velocities;   ///< The bins in all the cells of the rows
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
    EchoGrid grid(const float* cells) const
    {
        return {cells, layout_.axes.times.size(), layout_.axes.frequencies.size()};
    }

    /// Writes the power [velocity, range], the highest Doppler shift first, scaled so that noise
    /// has the power that it has in a cell.
    void map(const float* grid, const Weights& weights, float* power) const;

    /// The same as complex amplitudes.
    void spectra(const float* grid, const Weights& weights, Sample* amplitudes) const;

    /// Writes the profiles [range, row] with the window along range alone, and returns the gain
    /// that noise has in the map.
    double compress(const float* grid, const Weights& weights, Sample* profiles) const;

private:
    template <class Cell, class Convert>
    void transform(const float* grid, const Weights& weights, Convert convert, Cell* cells) const;

    Layout layout_;
    AxisTransform range_, doppler_;
};

} // namespace gr::isac
