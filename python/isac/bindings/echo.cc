#include "arrays.h"

#include <gnuradio/isac/simulation/amplifier.h>
#include <gnuradio/isac/simulation/convolution.h>
#include <gnuradio/isac/simulation/echo.h>
#include <gnuradio/isac/simulation/fir.h>

#include <algorithm>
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

/// `x` is as above. `delays` and `gains` are [knot, path].
void add_many(const Array<double>& delays, const Array<Sample>& gains, size_t step, size_t skip,
              const Array<Sample>& x, Array<Sample>& y)
{
    if (skip >= step || !y.size() || delays.ndim() != 2 || !delays.size())
        throw py::value_error("skip must be less than step, and there must be paths and samples");
    const size_t count = delays.shape(1), knots = (skip + y.size() - 1) / step + 2;
    require_size(delays, knots * count, "delays");
    require_size(gains, knots * count, "gains");
    const py::ssize_t past = x.size() - y.size() - py::ssize_t{echo_reach};
    const auto fits = [&](double delay) { return delay >= 0 && delay + echo_reach <= past; };
    if (!std::all_of(delays.data(), delays.data() + delays.size(), fits))
        throw py::value_error("a delay is negative, or x is too short for it");
    py::gil_scoped_release unlocked;
    add_paths({delays.data(), gains.data(), count, step}, x.data() + past, skip, y.size(),
              y.mutable_data());
}

/// Gives only the values for which `x` covers all the taps.
Array<float> filter(const Array<float>& x, const Array<float>& taps, size_t stride)
{
    const py::ssize_t count = x.size() - (taps.size() - 1) * py::ssize_t(stride);
    if (!taps.size() || count < 1)
        throw py::value_error("x is too short for the taps");
    Array<float> y(count);
    float* out = y.mutable_data();
    {
        py::gil_scoped_release unlocked;
        fir(x.data(), taps.data(), taps.size(), stride, count, out);
    }
    return y;
}

/// Gives taps.size() - 1 samples fewer at either end.
Array<Sample> amplified(const Array<Sample>& x, const Array<float>& taps, float saturation)
{
    const py::ssize_t count = x.size() - 2 * (taps.size() - 1);
    if (!taps.size() || count < 1)
        throw py::value_error("x is too short for the taps");
    Array<Sample> y(count);
    Sample* out = y.mutable_data();
    {
        py::gil_scoped_release unlocked;
        amplify(x.data(), taps.data(), taps.size(), saturation, count, out);
    }
    return y;
}

/// `x` ends lead() samples after the stretch that `y` covers.
void convolve(const Convolution& self, const Array<Sample>& x, int64_t first, Array<Sample>& y)
{
    const py::ssize_t past = x.size() - y.size() - py::ssize_t(self.lead());
    if (past < py::ssize_t(self.memory()))
        throw py::value_error("x is too short for the taps");
    py::gil_scoped_release unlocked;
    self.add(x.data() + past, first, y.size(), y.mutable_data());
}

} // namespace

PYBIND11_MODULE(echo, m)
{
    m.attr("REACH") = echo_reach;
    m.def("add_echo", add, "amplitude"_a, "delay"_a, "drift"_a, "doppler"_a, "max_delay"_a, "x"_a,
          "first"_a, "y"_a.noconvert());
    m.def("add_paths", add_many, "delays"_a, "gains"_a, "step"_a, "skip"_a, "x"_a,
          "y"_a.noconvert());
    m.def("fir", filter, "x"_a, "taps"_a, "stride"_a);
    m.def("amplify", amplified, "x"_a, "taps"_a, "saturation"_a);
    py::class_<Convolution>(m, "Convolution")
        .def(py::init([](const Array<Sample>& taps, size_t lead) {
                 return Convolution(taps.data(), taps.size(), lead);
             }),
             "taps"_a, "lead"_a)
        .def_property_readonly("memory", &Convolution::memory)
        .def("add", convolve, "x"_a, "first"_a, "y"_a.noconvert());
}
