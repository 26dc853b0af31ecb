#pragma once

// Extended bodies: parts of the map that a few points do not explain. More points would only take
// up each other's errors. So the points that a body has are refined no further, and all that is
// left in a box around it is subtracted by one linear fit.

#include <gnuradio/isac/radar/detection/floor.h>
#include <gnuradio/isac/radar/detection/observation.h>

namespace gr::isac
{

struct Box {
    Span delay, doppler;
    double misfit;     ///< The most power that is left in it
    double energy = 0; ///< About all that is; 0 if it is not to be fitted

    bool holds(double at_delay, double at_doppler, const MapAxis& dopplers, double margin) const;
    bool touches(const Box& other, const MapAxis& dopplers) const;
    /// Grows to hold another, unless it would then be too large to fit.
    bool absorb(const Box& other, const MapAxis& dopplers);
};

/// Widens a box to all of the map that is joined to what it holds.
Box grown(Box seed, const Observation& observation, const Floor& floor);

} // namespace gr::isac
