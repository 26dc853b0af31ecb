#pragma once

// The channel of slots that have a pilot on every subcarrier. Arrays are [slot, subcarrier].

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// How a slot's channel differs from a reference.
struct SlotAlignment {
    double delay;     ///< In samples
    double evidence;  ///< Noise gives more than this with the probability exp(-evidence)
    double amplitude; ///< In the reference's own unit
};

/// Finds each slot's delay, within `reach` samples, and its phase. Writes both as `phasors`.
std::vector<SlotAlignment> align_slots(const Sample* pilots, size_t slots, size_t width,
                                       const Sample* reference, size_t fft_len, double reach,
                                       Sample* phasors);

/// Multiplies the cosine transform of pilots by its Wiener weights, and returns the noise power.
///
/// A coefficient's power is the mean of its neighbours'. The first row is what stands still, and
/// is not mixed with the others.
float apply_wiener_weights(Sample* coefficients, size_t slots, size_t width);

} // namespace gr::isac
