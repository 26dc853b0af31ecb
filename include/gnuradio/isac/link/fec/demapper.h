#pragma once

// Max-log demapping of Gray-coded square constellations of unit mean energy. Plane j of a symbol is
// the pair of bits j of its I and of its Q, and plane 0 holds their signs.

#include <gnuradio/isac/fft.h>

#include <cstdint>

namespace gr::isac
{

/// Writes ratios[plane][n][I or Q], the log-likelihood ratios of a 0, for symbols with those SNRs.
void demap(const Sample* symbols, const float* snrs, size_t count, uint8_t planes, float* ratios);

/// Bursts of cells [burst][symbol][k], with their gains and noise powers [burst][slot][k].
struct SlotCells {
    const Sample *cells, *gains;
    const float* noise;
    const uint32_t* slot_of; ///< For each symbol
    size_t bursts, symbols, slots, width;
};

/// Writes bytes[plane][cell][I or Q], with `pitch` cells in a plane and planes[k] on subcarrier k.
///
/// The log-likelihood ratio of a 1 is (byte - 127.5) `step`. Planes that a cell lacks mean nothing.
void demap_slots(const SlotCells& received, const uint8_t* planes, float step, size_t pitch,
                 uint8_t* bytes);

} // namespace gr::isac
