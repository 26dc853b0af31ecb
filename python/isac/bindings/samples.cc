#include "arrays.h"

#include <gnuradio/isac/parallel.h>
#include <gnuradio/isac/samples.h>

#include <pybind11/stl.h>

using namespace gr::isac;

/// Fewer samples are copied sooner than the GIL would come back from another thread.
constexpr size_t short_len = 1 << 15;

/// Copies each piece to its own array, and returns their peaks. It gives up the GIL at most once.
static std::vector<float> copy_pieces(const std::vector<Array<Sample>>& pieces,
                                      std::vector<Array<Sample>> outs, bool conjugate)
{
    if (outs.size() != pieces.size())
        throw py::value_error("each piece needs an array to go to");
    size_t total = 0;
    for (size_t k = 0; k < pieces.size(); ++k)
        require_size(outs[k], pieces[k].size(), "each of outs"), total += pieces[k].size();
    std::vector<float> peaks(pieces.size());
    const auto copy = [&] {
        for (size_t k = 0; k < pieces.size(); ++k)
            peaks[k] =
                copy_samples(pieces[k].data(), pieces[k].size(), conjugate, outs[k].mutable_data());
    };
    total < short_len ? copy() : without_gil(copy);
    return peaks;
}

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
    m.def("set_threads", set_threads, "count"_a);
    m.def("copy_pieces", copy_pieces, "pieces"_a, "outs"_a.noconvert(), "conjugate"_a);
}
