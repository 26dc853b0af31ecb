#include "arrays.h"

#include <gnuradio/isac/cfar.h>
#include <gnuradio/isac/range_doppler.h>

#include <pybind11/stl.h>

using namespace gr::isac;

namespace
{

/// A short vector, which may come in double precision.
using Vector = py::array_t<Sample, py::array::c_style | py::array::forcecast>;

EchoGrid as_grid(const Array<float>& cells)
{
    if (cells.ndim() != 3 || size_t(cells.shape(1)) != EchoGrid::planes)
        throw py::value_error("a grid must be [row, 3, subcarrier]");
    return {cells.data(), size_t(cells.shape(0)), size_t(cells.shape(2))};
}

void correlate(const RangeDoppler& kernel, const Array<Sample>& sent, const Array<Sample>& received,
               const std::optional<Array<Sample>>& correction, Array<float>& grid)
{
    const auto& layout = kernel.layout();
    const size_t rows = as_grid(grid).rows;
    const size_t samples = rows * layout.symbols_per_row * (layout.fft_len + layout.cp_len);
    require_size(grid, rows * EchoGrid::planes * layout.active, "grid");
    require_size(sent, samples, "sent");
    require_size(received, samples, "received");
    if (correction)
        require_size(*correction, layout.active, "correction");
    py::gil_scoped_release unlocked;
    kernel.correlate(sent.data(), received.data(), correction ? correction->data() : nullptr, rows,
                     grid.mutable_data());
}

double map(const RangeDoppler& kernel, const Array<float>& grid, const Array<float>& subcarriers,
           const Array<float>& rows, const Array<float>& velocities, float knee, bool remove_static,
           Array<float>& power)
{
    const auto& layout = kernel.layout();
    require_size(grid, layout.rows * EchoGrid::planes * layout.active, "grid");
    require_size(subcarriers, layout.active, "subcarriers");
    require_size(rows, layout.rows, "rows");
    require_size(velocities, kernel.velocities(), "velocities");
    require_size(power, kernel.velocities() * layout.ranges, "power");
    py::gil_scoped_release unlocked;
    return kernel.map(grid.data(),
                      {subcarriers.data(), rows.data(), velocities.data(), knee, remove_static},
                      power.mutable_data());
}

Array<Sample> row_sums(const Array<float>& cells, const Vector& weights, float knee)
{
    const EchoGrid grid = as_grid(cells);
    require_size(weights, grid.rows, "weights");
    Array<Sample> sums({size_t{2}, grid.active});
    Sample* out = sums.mutable_data();
    {
        py::gil_scoped_release unlocked;
        sum_rows(grid, weights.data(), knee, out, out + grid.active);
    }
    return sums;
}

Array<Sample> rotated_sums(const Array<float>& cells, double first, double slope)
{
    const EchoGrid grid = as_grid(cells);
    Array<Sample> sums({size_t{4}, grid.active});
    {
        py::gil_scoped_release unlocked;
        doppler_sums(grid, {first, slope}, sums.mutable_data());
    }
    return sums;
}

void cancel_channel(const Array<float>& cells, const Vector& fixed, const Vector& moving,
                    double first, double slope, Array<float>& out)
{
    const EchoGrid grid = as_grid(cells);
    require_size(fixed, grid.active, "fixed");
    require_size(moving, grid.active, "moving");
    require_size(out, cells.size(), "out");
    py::gil_scoped_release unlocked;
    cancel(grid, fixed.data(), moving.data(), {first, slope}, out.mutable_data());
}

auto peaks(const Array<float>& power, bool rows_wrap, const Array<int>& offsets,
           const Array<float>& factors, const std::optional<Array<int>>& ranks, float floor)
{
    if (power.ndim() != 2)
        throw py::value_error("power must be [row, column]");
    const size_t count = count_rows(offsets, 2, "offsets");
    require_size(factors, count + 1, "factors");
    if (ranks)
        require_size(*ranks, count + 1, "ranks");
    const PowerMap map{power.data(), power.shape(0), power.shape(1), rows_wrap};
    const CfarRule rule{offsets.data(), count, factors.data(), ranks ? ranks->data() : nullptr,
                        floor};
    py::gil_scoped_release unlocked;
    std::vector<std::tuple<std::ptrdiff_t, std::ptrdiff_t, float>> found;
    for (const Peak& peak : cfar_peaks(map, rule))
        found.emplace_back(peak.row, peak.column, peak.threshold);
    return found;
}

} // namespace

PYBIND11_MODULE(radar, m)
{
    py::class_<RangeDoppler>(m, "RangeDoppler")
        .def(py::init([](size_t fft_len, size_t active, size_t cp_len, size_t advance,
                         size_t symbols_per_row, size_t rows, size_t oversampling, size_t lead,
                         size_t ranges) {
                 return RangeDoppler({fft_len, active, cp_len, advance, symbols_per_row, rows,
                                      oversampling, lead, ranges});
             }),
             "fft_len"_a, "active"_a, "cp_len"_a, "advance"_a, "symbols_per_row"_a, "rows"_a,
             "oversampling"_a, "lead"_a, "ranges"_a)
        .def("correlate", correlate, "sent"_a, "received"_a, "correction"_a, "grid"_a.noconvert())
        .def("map", map, "grid"_a, "subcarriers"_a, "rows"_a, "velocities"_a, "knee"_a,
             "remove_static"_a, "power"_a.noconvert());
    m.def("sum_rows", row_sums, "grid"_a, "weights"_a, "knee"_a = 0);
    m.def("doppler_sums", rotated_sums, "grid"_a, "first"_a, "slope"_a);
    m.def("cancel", cancel_channel, "grid"_a, "fixed"_a, "moving"_a, "first"_a, "slope"_a,
          "out"_a.noconvert());
    m.def("cfar_peaks", peaks, "power"_a, "rows_wrap"_a, "offsets"_a, "factors"_a, "ranks"_a,
          "floor"_a);
}
