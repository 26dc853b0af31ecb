#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// y[k] = the sum of taps[i] x[k + i], for k below `count`. Each value rounds alike wherever in a
/// call it lies.
void fir(const Sample* x, const float* taps, size_t tap_count, size_t count, Sample* y);

} // namespace gr::isac
