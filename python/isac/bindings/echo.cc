#include "arrays.h"

#include <gnuradio/isac/echo.h>

#include <cmath>

using namespace gr::isac;

namespace
{

/// `x` ends echo_reach samples after the stretch that `y` covers; all before that is its past.
void add(std::complex<double> amplitude, double delay, double drift, double doppler,
         double max_delay, const Array<Sample>& x, int64_t first, Array<Sample>& y)
{
    if (!std::isfinite(delay + drift + doppler) || !(max_delay > 0))
        throw py::value_error("an echo must be finite, and max_delay positive");
    const py::ssize_t past = x.size() - y.size() - py::ssize_t{echo_reach};
    if (past < std::ceil(max_delay) + echo_reach)
        throw py::value_error("x is too short for max_delay");
    py::gil_scoped_release unlocked;
    add_echo({amplitude, delay, drift, doppler}, max_delay, x.data() + past, first, y.size(),
             y.mutable_data());
}

} // namespace

PYBIND11_MODULE(echo, m)
{
    m.attr("REACH") = echo_reach;
    m.def("add_echo", add, "amplitude"_a, "delay"_a, "drift"_a, "doppler"_a, "max_delay"_a, "x"_a,
          "first"_a, "y"_a.noconvert());
}
