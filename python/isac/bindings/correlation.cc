#include "arrays.h"

#include <gnuradio/isac/correlation.h>

using namespace gr::isac;

namespace
{

void correlate(const Autocorrelator& kernel, const Array<Sample>& frames, Array<Sample>& lags)
{
    const size_t count = count_rows(frames, kernel.length(), "frames");
    require_size(lags, frames.size(), "lags");
    py::gil_scoped_release unlocked;
    kernel.correlate(frames.data(), count, lags.mutable_data());
}

Array<double> isl(const Autocorrelator& kernel, const Array<Sample>& frames)
{
    const size_t count = count_rows(frames, kernel.length(), "frames");
    Array<double> result(count);
    {
        py::gil_scoped_release unlocked;
        kernel.isl(frames.data(), count, result.mutable_data());
    }
    return result;
}

py::tuple sidelobes(const Autocorrelator& kernel, const Array<Sample>& frames, size_t min_lag,
                    size_t max_lag)
{
    const size_t count = count_rows(frames, kernel.length(), "frames");
    Array<double> integrated(count), peak(count);
    {
        py::gil_scoped_release unlocked;
        kernel.sidelobes(frames.data(), count, min_lag, max_lag, integrated.mutable_data(),
                         peak.mutable_data());
    }
    return py::make_tuple(integrated, peak);
}

void cross_correlate(const CrossCorrelator& kernel, const Array<Sample>& x, const Array<Sample>& y,
                     Array<Sample>& lags)
{
    const size_t count = count_rows(y, kernel.y_length(), "y");
    const bool shared_x = count_rows(x, kernel.x_length(), "x") == 1;
    if (!shared_x)
        require_size(x, count * kernel.x_length(), "x");
    require_size(lags, y.size(), "lags");
    py::gil_scoped_release unlocked;
    kernel.correlate(x.data(), shared_x, y.data(), count, lags.mutable_data());
}

} // namespace

PYBIND11_MODULE(correlation, m)
{
    py::class_<Autocorrelator>(m, "Autocorrelator")
        .def(py::init<size_t, bool>(), "length"_a, "periodic"_a)
        .def("correlate", correlate, "frames"_a, "lags"_a.noconvert())
        .def("isl", isl, "frames"_a)
        .def("sidelobes", sidelobes, "frames"_a, "min_lag"_a, "max_lag"_a);

    py::class_<CrossCorrelator>(m, "CrossCorrelator")
        .def(py::init<size_t, size_t, bool>(), "x_length"_a, "y_length"_a, "periodic"_a)
        .def("correlate", cross_correlate, "x"_a, "y"_a, "lags"_a.noconvert());
}
