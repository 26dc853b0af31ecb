#include "grids.h"

#include <gnuradio/isac/parallel.h>
#include <gnuradio/isac/phy/ofdm.h>
#include <gnuradio/isac/radar/detection/angle.h>
#include <gnuradio/isac/radar/impairments.h>

#include <functional>

using namespace gr::isac;

namespace
{

Array<Sample> transformed(const Sampling& axis, const Vector<Sample>& values, size_t length,
                          long first, size_t count)
{
    require_size(values, axis.size(), "values");
    const Aligned<Sample> bins = AxisTransform(axis, length, first, count)(values.data());
    return Array<Sample>(bins.size(), bins.data());
}

void map(const RangeDoppler& kernel, const Array<float>& grid, const py::tuple& weights,
         Array<float>& power)
{
    require_size(power, kernel.layout().velocities * kernel.layout().ranges, "power");
    const MapWeights map(kernel, weights);
    without_gil(std::mem_fn(&RangeDoppler::map), kernel, grid_for(kernel, grid).cells, map.weights,
                power.mutable_data());
}

Array<Sample> spectra(const RangeDoppler& kernel, const Array<float>& grid,
                      const py::tuple& weights)
{
    const MapWeights map(kernel, weights);
    Array<Sample> amplitudes({kernel.layout().velocities, kernel.layout().ranges});
    without_gil(std::mem_fn(&RangeDoppler::spectra), kernel, grid_for(kernel, grid).cells,
                map.weights, amplitudes.mutable_data());
    return amplitudes;
}

py::tuple compress(const RangeDoppler& kernel, const Array<float>& cells, const py::tuple& weights)
{
    const EchoGrid grid = grid_for(kernel, cells);
    const MapWeights map(kernel, weights);
    Array<Sample> profiles({kernel.layout().ranges, grid.rows});
    const double gain = without_gil(std::mem_fn(&RangeDoppler::compress), kernel, grid.cells,
                                    map.weights, profiles.mutable_data());
    return py::make_tuple(profiles, gain);
}

/// The modem's `correlate` and then `map`, for frames that are each a whole map.
void map_frames(const RangeDoppler& kernel, const Ofdm& modem, size_t advance,
                const std::optional<Array<Sample>>& correction, const Array<Sample>& sent,
                const Array<Sample>& received, const py::tuple& weights,
                std::vector<Array<float>> grids, std::vector<Array<float>> powers)
{
    const size_t rows = kernel.layout().axes.times.size(), row_len = rows * modem.symbol_len();
    const size_t group = std::max<size_t>(sent.shape(sent.ndim() - 1) / row_len, 1),
                 length = group * row_len;
    const size_t count = count_rows(sent, length, "sent");
    require_size(received, count * length, "received");
    if (correction)
        require_size(*correction, modem.active(), "correction");
    for (size_t i = 0; i < count; ++i) {
        require_size(grids.at(i), grid_for(kernel, grids.at(i)).rows * 3 * modem.active(), "grid");
        require_size(powers.at(i), kernel.layout().velocities * kernel.layout().ranges, "power");
    }
    const MapWeights map(kernel, weights);
    py::gil_scoped_release unlocked;
    // Each thread takes whole frames, so that a grid stays in one processor's cache.
    share(count, 1, [&](size_t i, size_t) {
        modem.correlate(sent.data() + i * length, received.data() + i * length, advance,
                        correction ? correction->data() : nullptr, group, rows,
                        grids[i].mutable_data());
        kernel.map(grids[i].data(), map.weights, powers[i].mutable_data());
    });
}

py::tuple row_sums(const Array<float>& cells, const Vector<float>& weights)
{
    const EchoGrid grid = as_grid(cells);
    require_size(weights, grid.rows, "weights");
    Array<Sample> z(grid.active);
    Array<float> p(grid.active);
    without_gil(sum_rows, grid, weights.data(), 0.f, z.mutable_data(), p.mutable_data());
    return py::make_tuple(z, p);
}

py::tuple subcarrier_sums(const Array<float>& cells, const Vector<Sample>& response)
{
    const EchoGrid grid = as_grid(cells);
    require_size(response, grid.active, "response");
    Array<Sample> z(grid.rows);
    Array<float> p(grid.rows);
    without_gil(sum_subcarriers, grid, response.data(), z.mutable_data(), p.mutable_data());
    return py::make_tuple(z, p);
}

Array<Sample> static_gains(const Array<float>& cells, const Vector<Sample>& near,
                           const Vector<Sample>& far, const Vector<float>& spectrum,
                           const Vector<Sample>& common, const Vector<float>& window)
{
    const EchoGrid grid = as_grid(cells);
    require_size(near, grid.active, "near");
    require_size(far, grid.active, "far");
    require_size(spectrum, grid.active, "spectrum");
    require_size(common, grid.rows, "common");
    require_size(window, grid.active, "window");
    const StaticParts channel{{near.data(), far.data()}, spectrum.data(), common.data()};
    Array<Sample> gains({size_t{2}, grid.rows});
    without_gil(fit_static_gains, grid, channel, window.data(), gains.mutable_data());
    return gains;
}

void correct(Array<float>& cells, const Vector<Sample>& factors, const Vector<Sample>& shares,
             const Vector<Sample>& response)
{
    const EchoGrid grid = as_grid(cells);
    require_size(factors, grid.rows, "factors");
    require_size(shares, grid.rows, "shares");
    require_size(response, grid.active, "response");
    without_gil(correct_rows, cells.mutable_data(), grid.rows, grid.active, factors.data(),
                shares.data(), response.data());
}

void beam(const Array<float>& grids, const Vector<Sample>& weights, Array<float>& out)
{
    EchoGrid first = as_grid(out);
    first.cells = grids.data();
    require_size(grids, weights.size() * out.size(), "grids");
    without_gil(form_beam, first, weights.data(), size_t(weights.size()), out.mutable_data());
}

/// For each direction: the index of its snapshot, its sine, its amplitude, and the residual.
py::tuple directions(const Vector<Sample>& snapshots, const Vector<double>& least,
                     const std::vector<double>& positions, double field, double step)
{
    const size_t count = count_rows(snapshots, positions.size(), "snapshots");
    require_size(least, count, "least");
    std::vector<py::ssize_t> owners;
    std::vector<double> sines, residuals;
    std::vector<std::complex<double>> amplitudes;
    {
        py::gil_scoped_release unlocked;
        DirectionFit fit(positions, field, step);
        for (size_t i = 0; i < count; ++i) {
            const auto result = fit(snapshots.data() + i * positions.size(), least.data()[i]);
            for (const Direction& direction : result.directions) {
                owners.push_back(i), residuals.push_back(result.residual);
                sines.push_back(direction.sine), amplitudes.push_back(direction.amplitude);
            }
        }
    }
    const auto array = [](const auto& values) { return py::array(values.size(), values.data()); };
    return py::make_tuple(array(owners), array(sines), array(amplitudes), array(residuals));
}

PowerMap as_map(const Array<float>& power, bool rows_wrap)
{
    if (power.ndim() != 2)
        throw py::value_error("power must be [row, column]");
    return {power.data(), power.shape(0), power.shape(1), rows_wrap};
}

auto peaks(const Array<float>& power, bool rows_wrap, const py::tuple& given, float floor)
{
    const PowerMap map = as_map(power, rows_wrap);
    Rule rule(given);
    rule.cfar.floor = floor;
    py::gil_scoped_release unlocked;
    std::vector<std::tuple<std::ptrdiff_t, std::ptrdiff_t, float>> found;
    for (const Peak& peak : cfar_peaks(map, rule.cfar))
        found.emplace_back(peak.row, peak.column, peak.threshold);
    return found;
}

} // namespace

PYBIND11_MODULE(radar, m)
{
    py::class_<Sampling>(m, "Sampling")
        .def_static(
            "even", [](size_t count, double centre) { return Sampling(count, centre); }, "count"_a,
            "centre"_a)
        .def(py::init<std::vector<double>, size_t>(), "positions"_a, "cells"_a)
        .def("__len__", &Sampling::size)
        .def_property_readonly("cells", &Sampling::cells)
        .def_property_readonly("is_even", &Sampling::is_even)
        .def_property_readonly("positions",
                               [](const Sampling& axis) {
                                   return Array<double>(axis.size(), axis.positions().data());
                               })
        .def("transform", transformed, "values"_a, "length"_a, "first"_a, "count"_a);
    py::class_<RangeDoppler>(m, "RangeDoppler")
        .def(py::init([](const Sampling& frequencies, const Sampling& times, size_t range_bins,
                         size_t lead, size_t ranges, size_t velocities) {
                 return RangeDoppler({{frequencies, times}, range_bins, lead, ranges, velocities});
             }),
             "frequencies"_a, "times"_a, "range_bins"_a, "lead"_a, "ranges"_a, "velocities"_a)
        .def("compress", compress, "grid"_a, "weights"_a)
        .def("spectra", spectra, "grid"_a, "weights"_a)
        .def("map", map, "grid"_a, "weights"_a, "power"_a.noconvert())
        .def("map_frames", map_frames, "modem"_a, "advance"_a, "correction"_a, "sent"_a,
             "received"_a, "weights"_a, "grids"_a.noconvert(), "powers"_a.noconvert());
    m.def("sum_rows", row_sums, "grid"_a, "weights"_a);
    m.def("sum_subcarriers", subcarrier_sums, "grid"_a, "response"_a);
    m.def("fit_static_gains", static_gains, "grid"_a, "near"_a, "far"_a, "spectrum"_a, "common"_a,
          "window"_a);
    m.def("correct_rows", correct, "grid"_a.noconvert(), "factors"_a, "shares"_a, "response"_a);
    m.def("form_beam", beam, "grids"_a, "weights"_a, "out"_a.noconvert());
    m.def("fit_directions", directions, "snapshots"_a, "least"_a, "positions"_a, "field"_a,
          "step"_a);
    m.def("cfar_peaks", peaks, "power"_a, "rows_wrap"_a, "rule"_a, "floor"_a);
    m.def(
        "noise_power", [](const Array<float>& power) { return noise_power(as_map(power, false)); },
        "power"_a);
    m.def(
        "floor_of",
        [](const Array<float>& power, const py::tuple& settings) {
            return as_tuple(Floor(as_map(power, false), as_floor_settings(settings), 0));
        },
        "power"_a, "settings"_a);
    m.def("peak_offset", peak_offset, "before"_a, "peak"_a, "after"_a);
}
