#pragma once

#include <cstddef>

namespace gr::isac
{

/// y[k] = the sum of taps[i] x[k + stride i], for k below `count`. A stride of 2 filters complex
/// samples. Each value rounds alike wherever in a call it lies.
void fir(const float* x, const float* taps, size_t tap_count, size_t stride, size_t count,
         float* y);

} // namespace gr::isac
