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

/// The time of each run's first sample. One run may have a plain number.
using Clocks = py::array_t<int64_t, py::array::c_style | py::array::forcecast>;

/// Separate stretches of a stream, as rows, and those of the stream `y` that they give.
///
/// Each row of `x` ends `lead` samples after the stretch that `y` covers. Before that is its past.
struct Runs {
    size_t count, length, pitch;
    py::ssize_t past;
    const Sample* x;
    Sample* y;

    Runs(const Array<Sample>& in, const Clocks& clocks, Array<Sample>& out, size_t lead)
        : count(clocks.size()), x(in.data()), y(out.mutable_data())
    {
        if (!count || !out.size() || in.size() % count || out.size() % count)
            throw py::value_error("x and y must have a row for each clock");
        length = out.size() / count, pitch = in.size() / count;
        past = py::ssize_t(pitch - length - lead);
    }
    const Sample* input(size_t run) const { return x + run * pitch + past; }
    Sample* output(size_t run) const { return y + run * length; }
};

void add(std::complex<double> amplitude, double delay, double drift, double doppler,
         double max_delay, const Array<Sample>& x, const Clocks& clocks, Array<Sample>& y)
{
    if (!std::isfinite(delay + drift + doppler) || !(max_delay > 0))
        throw py::value_error("an echo must be finite, and max_delay positive");
    const Runs runs(x, clocks, y, echo_reach);
    if (runs.past < std::ceil(max_delay) + echo_reach)
        throw py::value_error("x is too short for max_delay");
    py::gil_scoped_release unlocked;
    for (size_t run = 0; run < runs.count; ++run)
        add_echo({amplitude, delay, drift, doppler}, max_delay, runs.input(run), clocks.data()[run],
                 runs.length, runs.output(run));
}

/// `delays` and `gains` are [run, knot, path]. Each run starts `skips` samples after a knot.
void add_many(const Array<double>& delays, const Array<Sample>& gains, size_t step,
              const Clocks& skips, const Array<Sample>& x, Array<Sample>& y)
{
    const Runs runs(x, skips, y, echo_reach);
    const auto [least, most] = std::minmax_element(skips.data(), skips.data() + runs.count);
    if (*least < 0 || size_t(*most) >= step || delays.ndim() != 3 || !delays.size())
        throw py::value_error("skips must be less than step, and there must be paths");
    const size_t count = delays.shape(2), size = ((*most + runs.length - 1) / step + 2) * count;
    require_size(delays, runs.count * size, "delays");
    require_size(gains, runs.count * size, "gains");
    const auto fits = [&](double delay) { return delay >= 0 && delay + echo_reach <= runs.past; };
    if (!std::all_of(delays.data(), delays.data() + delays.size(), fits))
        throw py::value_error("a delay is negative, or x is too short for it");
    py::gil_scoped_release unlocked;
    for (size_t run = 0; run < runs.count; ++run)
        add_paths({delays.data() + run * size, gains.data() + run * size, count, step},
                  runs.input(run), skips.data()[run], runs.length, runs.output(run));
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

/// Gives taps.size() - 1 samples fewer at either end of each row.
Array<Sample> amplified(const Array<Sample>& x, const Array<float>& taps, float saturation)
{
    const py::ssize_t count = x.shape(1) - 2 * (taps.size() - 1);
    if (x.ndim() != 2 || !taps.size() || count < 1)
        throw py::value_error("x must be rows that are longer than the taps reach");
    Array<Sample> y({x.shape(0), count});
    Sample* out = y.mutable_data();
    {
        py::gil_scoped_release unlocked;
        for (py::ssize_t row = 0; row < x.shape(0); ++row)
            amplify(x.data(row), taps.data(), taps.size(), saturation, count, out + row * count);
    }
    return y;
}

void convolve(const Convolution& self, const Array<Sample>& x, const Clocks& clocks,
              Array<Sample>& y)
{
    const Runs runs(x, clocks, y, self.lead());
    if (runs.past < py::ssize_t(self.memory()))
        throw py::value_error("x is too short for the taps");
    py::gil_scoped_release unlocked;
    for (size_t run = 0; run < runs.count; ++run)
        self.add(runs.input(run), clocks.data()[run], runs.length, runs.output(run));
}

Array<float> uniform(uint64_t key, int64_t first, size_t count)
{
    Array<float> values(count);
    uniform_noise(key, first, count, values.mutable_data());
    return values;
}

Array<float> phase(const Array<uint64_t>& keys, const Array<float>& filters,
                   const Array<float>& interpolators, const Clocks& clocks, size_t count)
{
    const size_t bands = keys.size();
    if (!bands || !count || !clocks.size() || size_t(filters.size()) < bands ||
        size_t(interpolators.size()) < band_ratio)
        throw py::value_error("there must be bands, taps and samples");
    const size_t filter_len = filters.size() / bands;
    const size_t interpolator_len = interpolators.size() / band_ratio;
    count_rows(filters, filter_len, "filters");
    count_rows(interpolators, interpolator_len, "interpolators");
    const NoiseBands noise{bands,      keys.data(),          filters.data(),
                           filter_len, interpolators.data(), interpolator_len};
    Array<float> values({size_t(clocks.size()), count});
    const std::vector<int64_t> firsts(clocks.data(), clocks.data() + clocks.size());
    without_gil(phase_noise, noise, firsts, count, values.mutable_data());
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
