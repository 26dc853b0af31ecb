#include "arrays.h"

#include <gnuradio/isac/link/channel/estimation.h>
#include <gnuradio/isac/link/channel/slots.h>
#include <gnuradio/isac/link/channel/tracking.h>
#include <gnuradio/isac/link/fec/soft_bits.h>
#include <gnuradio/isac/link/interference.h>
#include <gnuradio/isac/link/preamble.h>
#include <gnuradio/isac/link/stream.h>
#include <gnuradio/isac/link/training.h>

#include <pybind11/stl.h>

#include <algorithm>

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
    std::optional<py::gil_scoped_release> unlocked;
    if (x.size() > 16384) // getting the GIL back can take longer than a short array does
        unlocked.emplace();
    const Moments result = moments(x.data(), x.size());
    return {result.mean, result.power};
}

void demodulate(const OffsetDemodulator& kernel, const Array<Sample>& x, Sample constant,
                double offset, float gain, std::tuple<double, double, size_t> advance,
                Array<Sample>& rows)
{
    const size_t count = count_rows(rows, kernel.active(), "rows");
    require_size(x, kernel.span(count), "x");
    const auto [first, step, period] = advance;
    py::gil_scoped_release unlocked;
    kernel.demodulate(x.data(), count, constant, offset, gain,
                      {first, step, std::max<size_t>(period, 1)}, rows.mutable_data());
}

py::tuple aligned(const Array<Sample>& pilots, const Array<Sample>& reference, size_t fft_len,
                  double reach)
{
    const size_t width = reference.size(), slots = count_rows(pilots, width, "pilots");
    Array<Sample> phasors({slots, width});
    const auto found = without_gil(align_slots, pilots.data(), slots, width, reference.data(),
                                   fft_len, reach, phasors.mutable_data());
    const Array<double> fields({slots, size_t{3}}, reinterpret_cast<const double*>(found.data()));
    return py::make_tuple(fields, phasors);
}

float wiener_weighted(Array<Sample>& coefficients)
{
    if (coefficients.ndim() != 2 || !coefficients.size())
        throw py::value_error("coefficients must be [slot, subcarrier]");
    return apply_wiener_weights(coefficients.mutable_data(), coefficients.shape(0),
                                coefficients.shape(1));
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

void write_slot_bits(const Array<Sample>& cells, const Array<Sample>& weights,
                     const Array<uint32_t>& slot_of, Array<uint8_t>& bytes)
{
    if (weights.ndim() != 3)
        throw py::value_error("weights must be [burst, slot, subcarrier]");
    const size_t bursts = weights.shape(0), slots = weights.shape(1), width = weights.shape(2);
    require_size(cells, bursts * slot_of.size() * width, "cells");
    require_size(bytes, 2 * cells.size(), "bytes");
    without_gil(slot_bits, cells.data(), bursts, size_t(slot_of.size()), width, weights.data(),
                slots, slot_of.data(), bytes.mutable_data());
}

py::tuple folded(const Array<Sample>& x, size_t lag, size_t stride, size_t folds, size_t hop,
                 size_t count)
{
    if (hop == 0)
        throw py::value_error("hop must be at least 1");
    Array<Sample> products(count);
    Array<float> energies(count);
    without_gil(fold_repeats, x.data(), size_t(x.size()), lag, stride, folds, hop, count,
                products.mutable_data(), energies.mutable_data());
    return py::make_tuple(products, energies);
}

Array<uint8_t> gather_bytes(const Array<uint8_t>& bytes, const Array<uint32_t>& places)
{
    if (!lie_below(places.data(), places.size(), bytes.size()))
        throw py::value_error("places must lie within the bytes");
    Array<uint8_t> out(places.size());
    gather(bytes.data(), places.data(), places.size(), out.mutable_data());
    return out;
}

Array<uint16_t> descrambled(const Array<uint16_t>& pairs, const Array<uint8_t>& key,
                            const Array<uint32_t>& cells)
{
    Array<uint16_t> out(cells.size());
    without_gil(descramble, pairs.data(), key.data(), std::min(pairs.size(), 4 * key.size()),
                cells.data(), cells.size(), out.mutable_data());
    return out;
}

py::object acquire(const Acquirer& acquirer, const Array<Sample>& x)
{
    require_size(x, acquirer.span(), "x");
    const auto found = acquirer.acquire(x.data());
    if (!found)
        return py::none();
    return py::make_tuple(found->start, found->advance, found->offset, found->amplitude,
                          found->match, found->has_interference);
}

auto strongest(const TrainingDetector& detector, const Array<Sample>& x)
{
    py::gil_scoped_release unlocked;
    std::vector<std::pair<size_t, double>> peaks;
    for (const auto& [start, deviations] : detector.strongest(x.data(), x.size()))
        peaks.emplace_back(start, deviations);
    return peaks;
}

double share_of(const InterferenceProbe& probe, const Array<Sample>& x)
{
    require_size(x, probe.span(), "x");
    return probe.share(x.data());
}

double noise_of(const DelayFilter& filter, const Array<Sample>& gains)
{
    require_size(gains, filter.count(), "gains");
    return filter.noise(gains.data());
}

Array<Sample> smooth(const DelayFilter& filter, const Array<Sample>& gains, double noise)
{
    require_size(gains, filter.count(), "gains");
    Array<Sample> smoothed(gains.size());
    filter.smooth(gains.data(), noise, smoothed.mutable_data());
    return smoothed;
}

template <class T>
Array<T> as_array(const std::vector<T>& values)
{
    return Array<T>(values.size(), values.data());
}

py::tuple track(const Array<Sample>& grid, const Array<uint32_t>& columns,
                const Array<Sample>& inverses, double first_time, const Array<Sample>& sounded,
                size_t first_rows, size_t smoothing)
{
    const size_t width = sounded.size(), rows = count_rows(grid, width, "grid");
    if (columns.ndim() != 2 || columns.size() == 0 || size_t(columns.shape(0)) > rows ||
        *std::max_element(columns.data(), columns.data() + columns.size()) >= width)
        throw py::value_error("columns must be rows of places within the grid");
    const size_t period = columns.shape(0), per_row = columns.shape(1);
    require_size(inverses, rows * per_row, "inverses");
    const Pilots pilots{rows, width, period, per_row, columns.data(), inverses.data(), first_time};
    const Clocks clocks = [&] {
        py::gil_scoped_release unlocked;
        return track_clocks(grid.data(), pilots, sounded.data(), first_rows, smoothing);
    }();
    return py::make_tuple(clocks.drift, clocks.phase_step, as_array(clocks.phases),
                          as_array(clocks.means), as_array(clocks.powers));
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
        .def("demodulate", demodulate, "x"_a, "constant"_a, "offset"_a, "gain"_a, "advance"_a,
             "rows"_a.noconvert());
    py::class_<Acquirer>(m, "Acquirer")
        .def(py::init<size_t, size_t, const std::vector<Sample>&, double>(), "fft_len"_a,
             "cp_len"_a, "sync"_a, "least_match"_a)
        .def_property_readonly("span", &Acquirer::span)
        .def("acquire", acquire, "x"_a);
    py::class_<TrainingDetector>(m, "TrainingDetector")
        .def(py::init<size_t, size_t, const std::vector<std::vector<float>>&>(), "period"_a,
             "symbol_len"_a, "covers"_a)
        .def("strongest", strongest, "x"_a);
    py::class_<InterferenceProbe>(m, "InterferenceProbe")
        .def(py::init<size_t, size_t, double>(), "fft_len"_a, "active"_a, "excess"_a)
        .def_property_readonly("span", &InterferenceProbe::span)
        .def("share", share_of, "x"_a);
    py::class_<DelayFilter>(m, "DelayFilter")
        .def(py::init<size_t>(), "count"_a)
        .def("noise", noise_of, "gains"_a)
        .def("smooth", smooth, "gains"_a, "noise"_a);
    m.def("track_clocks", track, "grid"_a, "columns"_a, "inverses"_a, "first_time"_a, "sounded"_a,
          "first_rows"_a, "smoothing"_a);
    m.def("align_slots", aligned, "pilots"_a, "reference"_a, "fft_len"_a, "reach"_a);
    m.def("apply_wiener_weights", wiener_weighted, "coefficients"_a.noconvert());
    m.def("descramble", descrambled, "pairs"_a, "key"_a, "cells"_a);
    m.def("fold_repeats", folded, "x"_a, "lag"_a, "stride"_a, "folds"_a, "hop"_a, "count"_a);
    m.def("write_slot_bits", write_slot_bits, "cells"_a, "weights"_a, "slot_of"_a,
          "bytes"_a.noconvert());
    m.def("gather", gather_bytes, "bytes"_a, "places"_a);
    m.def("mean_and_power", mean_and_power, "x"_a);
    m.def("write_soft_bits", write_soft_bits, "rows"_a, "weights"_a, "steps"_a, "phases"_a,
          "bytes"_a.noconvert());
}
