#include "arrays.h"

#include <gnuradio/isac/link.h>

#include <pybind11/stl.h>

using namespace gr::isac;

namespace
{

std::pair<std::vector<size_t>, size_t> find(const RepeatFinder& finder, const Array<Sample>& x)
{
    py::gil_scoped_release unlocked;
    std::vector<size_t> starts;
    const size_t judged = finder.find(x.data(), x.size(), starts);
    return {starts, judged};
}

std::pair<std::complex<double>, double> mean_and_power(const Array<Sample>& x)
{
    py::gil_scoped_release unlocked;
    const Moments result = moments(x.data(), x.size());
    return {result.mean, result.power};
}

void demodulate(const OffsetDemodulator& kernel, const Array<Sample>& x, Sample constant,
                double offset, const Array<Sample>& weights, Array<Sample>& rows)
{
    const size_t count = count_rows(rows, kernel.active(), "rows");
    require_size(x, kernel.span(count), "x");
    require_size(weights, kernel.active(), "weights");
    py::gil_scoped_release unlocked;
    kernel.demodulate(x.data(), count, constant, offset, weights.data(), rows.mutable_data());
}

void write_soft_bits(const Array<Sample>& rows, const Array<Sample>& weights,
                     const Array<Sample>& steps, const Array<Sample>& phases, Array<uint8_t>& bytes)
{
    const size_t width = weights.size(), count = count_rows(rows, width, "rows");
    require_size(steps, width, "steps");
    require_size(phases, count, "phases");
    require_size(bytes, 2 * count * width, "bytes");
    py::gil_scoped_release unlocked;
    soft_bits(rows.data(), count, width, weights.data(), steps.data(), phases.data(),
              bytes.mutable_data());
}

} // namespace

PYBIND11_MODULE(link, m)
{
    py::class_<RepeatFinder>(m, "RepeatFinder")
        .def(py::init<size_t, size_t, double>(), "period"_a, "length"_a, "threshold"_a)
        .def_property_readonly("history", &RepeatFinder::history)
        .def("find", find, "x"_a);
    py::class_<OffsetDemodulator>(m, "OffsetDemodulator")
        .def(py::init<size_t, size_t, size_t>(), "fft_len"_a, "active"_a, "cp_len"_a)
        .def("demodulate", demodulate, "x"_a, "constant"_a, "offset"_a, "weights"_a,
             "rows"_a.noconvert());
    m.def("mean_and_power", mean_and_power, "x"_a);
    m.def("write_soft_bits", write_soft_bits, "rows"_a, "weights"_a, "steps"_a, "phases"_a,
          "bytes"_a.noconvert());
}
