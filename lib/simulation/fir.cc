#include "filter.h"

#include <gnuradio/isac/simulation/fir.h>

namespace gr::isac
{

void fir(const Sample* x, const float* taps, size_t tap_count, size_t count, Sample* y)
{
    filter<16>(x, taps, tap_count, count, y);
}

} // namespace gr::isac
