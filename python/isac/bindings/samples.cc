#include "arrays.h"

#include <gnuradio/isac/samples.h>

using namespace gr::isac;

/// Fewer samples are copied sooner than the GIL would come back from another thread.
constexpr size_t short_len = 1 << 15;

PYBIND11_MODULE(samples, m)
{
    m.attr("PYBIND11") = py::make_tuple(PYBIND11_VERSION_MAJOR, PYBIND11_VERSION_MINOR);
    m.def(
        "copy_samples",
        [](const Array<Sample>& samples, Array<Sample>& out, bool conjugate) {
            require_size(out, samples.size(), "out");
            const size_t count = samples.size();
            if (count < short_len)
                return copy_samples(samples.data(), count, conjugate, out.mutable_data());
            return without_gil(copy_samples, samples.data(), count, conjugate, out.mutable_data());
        },
        "samples"_a, "out"_a.noconvert(), "conjugate"_a);
}
