#include "arrays.h"

#include <gnuradio/isac/phy/ofdm.h>
#include <gnuradio/isac/phy/otfs.h>

#include <pybind11/stl.h>

using namespace gr::isac;

namespace
{

float modulate(const Ofdm& kernel, const Array<Sample>& rows, const Array<float>& weights,
               Array<Sample>& symbols)
{
    const size_t count = count_rows(rows, kernel.active(), "rows");
    require_size(weights, kernel.active(), "weights");
    require_size(symbols, count * kernel.symbol_len(), "symbols");
    py::gil_scoped_release unlocked;
    return kernel.modulate(rows.data(), count, weights.data(), symbols.mutable_data());
}

float modulate_bits(const Ofdm& kernel, const Array<uint8_t>& bytes, const Array<Sample>& points,
                    unsigned label_bits, const Array<float>& weights, Array<Sample>& symbols)
{
    if (label_bits < 1 || label_bits > 8)
        throw py::value_error("label_bits must be from 1 to 8");
    const size_t count = count_rows(symbols, kernel.symbol_len(), "symbols");
    require_size(bytes, (count * kernel.active() * label_bits + 7) / 8, "bytes");
    require_size(points, size_t{1} << label_bits, "points");
    require_size(weights, kernel.active(), "weights");
    py::gil_scoped_release unlocked;
    return kernel.modulate_bits(bytes.data(), points.data(), label_bits, count, weights.data(),
                                symbols.mutable_data());
}

void demodulate(const Ofdm& kernel, const Array<Sample>& symbols, size_t advance,
                const Array<Sample>& weights, Array<Sample>& rows)
{
    const size_t count = count_rows(symbols, kernel.symbol_len(), "symbols");
    require_size(weights, kernel.active(), "weights");
    require_size(rows, count * kernel.active(), "rows");
    py::gil_scoped_release unlocked;
    kernel.demodulate(symbols.data(), count, advance, weights.data(), rows.mutable_data());
}

void correlate(const Ofdm& kernel, const Array<Sample>& sent, const Array<Sample>& received,
               size_t advance, const std::optional<Array<Sample>>& correction, Array<float>& grid)
{
    const size_t rows = grid.size() / (3 * kernel.active());
    const size_t group = rows ? sent.size() / (rows * kernel.symbol_len()) : 0;
    require_size(grid, rows * 3 * kernel.active(), "grid");
    require_size(sent, rows * std::max<size_t>(group, 1) * kernel.symbol_len(), "sent");
    require_size(received, sent.size(), "received");
    if (correction)
        require_size(*correction, kernel.active(), "correction");
    py::gil_scoped_release unlocked;
    kernel.correlate(sent.data(), received.data(), advance,
                     correction ? correction->data() : nullptr, group, rows, grid.mutable_data());
}

float modulate_otfs(const Otfs& kernel, const Array<Sample>& grids,
                    const std::optional<Array<Sample>>& pilots, const Ofdm& modem,
                    const Array<float>& weights, Array<Sample>& out)
{
    const size_t count = count_rows(grids, kernel.size(), "grids");
    if (kernel.delays() != modem.active())
        throw py::value_error("the modem must have a subcarrier for each delay");
    if (pilots)
        require_size(*pilots, kernel.size(), "pilots");
    require_size(weights, modem.active(), "weights");
    require_size(out, grids.size() / modem.active() * modem.symbol_len(), "out");
    py::gil_scoped_release unlocked;
    return kernel.modulate(grids.data(), count, pilots ? pilots->data() : nullptr, modem,
                           weights.data(), out.mutable_data());
}

template <void (Otfs::*transform)(const Sample*, Sample*) const>
void each_grid(const Otfs& kernel, const Array<Sample>& in, Array<Sample>& out)
{
    const size_t count = count_rows(in, kernel.size(), "grids");
    require_size(out, in.size(), "out");
    py::gil_scoped_release unlocked;
    for (size_t i = 0; i < count; ++i)
        (kernel.*transform)(in.data() + i * kernel.size(), out.mutable_data() + i * kernel.size());
}

} // namespace

PYBIND11_MODULE(ofdm, m)
{
    py::class_<Ofdm>(m, "Ofdm")
        .def(py::init<size_t, size_t, size_t>(), "fft_len"_a, "active"_a, "cp_len"_a)
        .def("modulate", modulate, "rows"_a, "weights"_a, "symbols"_a.noconvert())
        .def("modulate_bits", modulate_bits, "bytes"_a, "points"_a, "label_bits"_a, "weights"_a,
             "symbols"_a.noconvert())
        .def("demodulate", demodulate, "symbols"_a, "advance"_a, "weights"_a, "rows"_a.noconvert())
        .def("correlate", correlate, "sent"_a, "received"_a, "advance"_a, "correction"_a,
             "grid"_a.noconvert());

    py::class_<Otfs>(m, "Otfs")
        .def(py::init<size_t, size_t>(), "delays"_a, "dopplers"_a)
        .def("precode", each_grid<&Otfs::precode>, "grids"_a, "out"_a.noconvert())
        .def("modulate", modulate_otfs, "grids"_a, "pilots"_a, "modem"_a, "weights"_a,
             "out"_a.noconvert())
        .def("decode", each_grid<&Otfs::decode>, "grids"_a, "out"_a.noconvert());
}
