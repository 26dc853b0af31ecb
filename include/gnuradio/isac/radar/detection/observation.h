#pragma once

#include <gnuradio/isac/radar/cpi/echo_grid.h>
#include <gnuradio/isac/radar/detection/cfar.h>

#include <array>

namespace gr::isac
{

using Complex = std::complex<double>;

/// The inner products of something with an echo e, and with f e, t e and f t e. Those three are its
/// derivatives by delay, Doppler shift and migration, over -2 pi j.
using Projection = std::array<Complex, 4>;

/// Element q is the Projection, on one echo, of another echo's term q.
using Gram = std::array<Projection, 4>;

/// A point echo. `coupling` is for its Observation to use.
struct Point {
    Complex amplitude;
    Position position;
    std::array<Complex, 3> coupling;
};

/// Where a map's bins lie, in resolution cells.
struct MapAxis {
    double start, step;
    long count;
    double period; ///< After which an echo repeats exactly; 0 if it never does

    double position(double index) const { return start + step * index; }
    long index(double at) const { return std::lround((at - start) / step); }
    bool covers(double at) const { return position(-0.5) <= at && at <= position(count - 0.5); }
    /// The alias of a distance that lies nearest to 0.
    double fold(double distance) const
    {
        return period && 2 * std::abs(distance) > period ? std::remainder(distance, period)
                                                         : distance;
    }
};

/// A peak that may be an echo.
struct Candidate {
    double power, delay, doppler;
    double threshold;         ///< The least energy that makes it a target
    bool is_sideband = false; ///< Then it is no target, but may show that one beside it is no point
};

/// From `low` to `high` cells.
struct Span {
    double low, high;

    double middle() const { return (low + high) / 2; }
    double reach() const { return (high - low) / 2; }
    void include(double from, double to) { low = std::min(low, from), high = std::max(high, to); }
};

/// What CLEAN searches: a signal less the echoes that were subtracted so far, the map of that, and
/// the model of a point echo in it. The signal is a grid, or samples of any waveform.
class Observation
{
public:
    virtual ~Observation() = default;

    /// Takes echoes out of the signal alone, with the bodies that were fitted since the last time.
    virtual void subtract(const std::vector<Point>& echoes) = 0;
    /// Brings all else up to date with the signal: the major cycle.
    virtual void refresh() = 0;

    /// Projects the signal, less `pending` echoes that have yet to be subtracted, on an echo.
    virtual Projection project(const Point& on, const std::vector<Point>& pending) = 0;
    /// Of two echoes of amplitude 1.
    virtual Gram gram(const Point& on, const Point& other) = 0;
    /// Completes an echo whose position is set.
    virtual void couple(Point&) const {}
    /// Whether an echo at that delay can be projected on.
    virtual bool reaches(double /*delay*/) const { return true; }

    /// The most power that an echo of power 1 gives to a fit at that distance.
    virtual double spread(double /*delay*/, double /*doppler*/) const { return 1; }
    /// The same on the map, which has windows. Where that is not known it is 0, and only a fit
    /// tells a sidelobe.
    virtual double sidelobe(double /*delay*/, double /*doppler*/) const { return 0; }

    /// The mean power beside a place along range, as far as the map does not show it.
    virtual double ridge(double /*delay*/, double /*doppler*/) const { return 0; }
    /// Echoes with more than `least` power that lie beyond the map's ranges.
    virtual std::vector<Candidate> beyond_map(double least) = 0;
    /// Fits all that is left in a box, unless it cannot, for `subtract`. Returns whether it did.
    virtual bool fit_body(const Span& /*delay*/, const Span& /*doppler*/) { return false; }
    /// The work of subtracting that many echoes, and of the major cycle that follows.
    virtual double cycle_work(size_t echoes) const = 0;

    PowerMap map() const { return {power, dopplers.count, delays.count, dopplers.period > 0}; }
    /// In the map, whose rows are taken to wrap.
    long index(long row, long column) const
    {
        if (row < 0 || row >= dopplers.count)
            row = (row % dopplers.count + dopplers.count) % dopplers.count;
        return row * delays.count + column;
    }
    float cell(long row, long column) const
    {
        return dopplers.period || (0 <= row && row < dopplers.count) ? power[index(row, column)]
                                                                     : 0;
    }

    MapAxis delays{}, dopplers{};
    const float* power = nullptr;
    double least_noise = 0;      ///< Noise weaker than this is hidden by rounding
    bool removes_static = false; ///< A channel that does not change is projected out
    bool fits_doppler = false;   ///< Otherwise Doppler and migration stay at 0
    /// The median of `sidelobe` along a row of the map, and along a column.
    double pedestal_in_row = 0, pedestal_in_column = 0;
    /// What its projections and fits have taken so far. Subtracting an echo from a grid takes 1 for
    /// each cell.
    double work = 0;
};

} // namespace gr::isac
