#include "arrays.h"

#include <gnuradio/isac/simulation/amplifier.h>
#include <gnuradio/isac/simulation/convolution.h>
#include <gnuradio/isac/simulation/echo.h>
#include <gnuradio/isac/simulation/fir.h>
#include <gnuradio/isac/simulation/oscillator.h>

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

Array<float> uniform(uint64_t key, int64_t first, size_t count)
{
    Array<float> values(count);
    uniform_noise(key, first, count, values.mutable_data());
    return values;
}

Array<float> phase(const Array<uint64_t>& keys, const Array<float>& filters,
                   const Array<float>& interpolators, int64_t first, size_t count)
{
    const size_t bands = keys.size();
    if (!bands || !count || size_t(filters.size()) < bands ||
        size_t(interpolators.size()) < band_ratio)
        throw py::value_error("there must be bands, taps and samples");
    const size_t filter_len = filters.size() / bands;
    const size_t interpolator_len = interpolators.size() / band_ratio;
    count_rows(filters, filter_len, "filters");
    count_rows(interpolators, interpolator_len, "interpolators");
    Array<float> values(count);
    float* out = values.mutable_data();
    {
        py::gil_scoped_release unlocked;
        phase_noise({bands, keys.data(), filters.data(), filter_len, interpolators.data(),
                     interpolator_len},
                    first, count, out);
    }
    return values;
}

void rotate_by(Array<Sample>& x, const Array<float>& phases, float scale)
{
    require_size(phases, x.size(), "phases");
    py::gil_scoped_release unlocked;
    rotate(x.mutable_data(), phases.data(), scale, x.size());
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
    m.attr("BAND_RATIO") = band_ratio;
    m.def("uniform_noise", uniform, "key"_a, "first"_a, "count"_a);
    m.def("phase_noise", phase, "keys"_a, "filters"_a, "interpolators"_a, "first"_a, "count"_a);
    m.def("rotate", rotate_by, "x"_a.noconvert(), "phases"_a, "scale"_a);
    py::class_<Convolution>(m, "Convolution")
        .def(py::init([](const Array<Sample>& taps, size_t lead) {
                 return Convolution(taps.data(), taps.size(), lead);
             }),
             "taps"_a, "lead"_a)
        .def_property_readonly("memory", &Convolution::memory)
        .def("add", convolve, "x"_a, "first"_a, "y"_a.noconvert());
}
