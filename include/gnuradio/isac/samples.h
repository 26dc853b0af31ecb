#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// Copies samples, or their conjugates, and returns the largest magnitude of any I or Q among them.
/// That is NaN if one of them is.
float copy_samples(const Sample* in, size_t count, bool conjugate, Sample* out);

} // namespace gr::isac
