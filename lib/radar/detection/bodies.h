#pragma once

// Extended bodies: parts of the map that a few points do not explain. More points would only take
// up each other's errors. So the points that a body has are refined no further, and all that is
// left in a box around it is subtracted by one linear fit.

#include "point_model.h"
#include "residual.h"

namespace gr::isac
{

/// From `low` to `high` cells.
struct Span {
    double low, high;

    double middle() const { return (low + high) / 2; }
    double reach() const { return (high - low) / 2; }
    void include(double from, double to) { low = std::min(low, from), high = std::max(high, to); }
};

struct Box {
    Span delay, doppler;
    double misfit;     ///< The most power that is left in it
    double energy = 0; ///< About all that is; 0 if it is not to be fitted

    bool holds(double at_delay, double at_doppler, const Residual& residual, double margin) const;
    bool touches(const Box& other, const Residual& residual) const;
    /// Grows to hold another, unless it would then be too large to fit.
    bool absorb(const Box& other, const Residual& residual);
};

/// Widens a box to all of the map that is joined to what it holds.
Box grown(Box seed, const Residual& residual, double noise);

/// All that the residual holds within a box, by least squares along one axis after the other.
std::vector<Reflection> fit_box(const Box& box, const Residual& residual, const PointModel& model);

} // namespace gr::isac
