#include "arrays.h"

#include <gnuradio/isac/parallel.h>
#include <gnuradio/isac/radar/cfar.h>
#include <gnuradio/isac/radar/range_doppler.h>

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

size_t samples_in(const RangeDoppler::Layout& layout, size_t rows)
{
    return rows * layout.symbols_per_row * (layout.fft_len + layout.cp_len);
}

const Sample* factors_of(const RangeDoppler::Layout& layout,
                         const std::optional<Array<Sample>>& correction)
{
    if (!correction)
        return nullptr;
    require_size(*correction, layout.active, "correction");
    return correction->data();
}

RangeDoppler::Weights weights_of(const RangeDoppler& kernel, const Array<float>& subcarriers,
                                 const Array<float>& rows, const Array<float>& velocities,
                                 float regularisation, bool remove_static)
{
    require_size(subcarriers, kernel.layout().active, "subcarriers");
    require_size(rows, kernel.layout().rows, "rows");
    require_size(velocities, kernel.velocities(), "velocities");
    return {subcarriers.data(), rows.data(), velocities.data(), regularisation, remove_static};
}

void correlate(const RangeDoppler& kernel, const Array<Sample>& sent, const Array<Sample>& received,
               const std::optional<Array<Sample>>& correction, Array<float>& grid)
{
    const auto& layout = kernel.layout();
    const size_t rows = as_grid(grid).rows;
    require_size(grid, rows * EchoGrid::planes * layout.active, "grid");
    require_size(sent, samples_in(layout, rows), "sent");
    require_size(received, samples_in(layout, rows), "received");
    const Sample* factors = factors_of(layout, correction);
    py::gil_scoped_release unlocked;
    kernel.correlate(sent.data(), received.data(), factors, rows, grid.mutable_data());
}

double map(const RangeDoppler& kernel, const Array<float>& grid, const Array<float>& subcarriers,
           const Array<float>& rows, const Array<float>& velocities, float regularisation,
           bool remove_static, Array<float>& power)
{
    const auto& layout = kernel.layout();
    require_size(grid, layout.rows * EchoGrid::planes * layout.active, "grid");
    require_size(power, kernel.velocities() * layout.ranges, "power");
    const auto weights =
        weights_of(kernel, subcarriers, rows, velocities, regularisation, remove_static);
    py::gil_scoped_release unlocked;
    return kernel.map(grid.data(), weights, power.mutable_data());
}

/// `count` arrays of `size` floats, each contiguous, that lie apart in a larger one.
struct Records {
    float* first;
    size_t pitch;

    Records(py::array_t<float>& array, size_t count, size_t size, const std::string& name)
        : first(array.mutable_data()), pitch(array.strides(0) / sizeof(float))
    {
        require_size(array, count * size, name);
        if (size_t(array.shape(0)) != count ||
            (count && !py::isinstance<Array<float>>(array[py::int_(0)])))
            throw py::value_error(name + " must hold one contiguous array for each frame");
    }
    float* operator[](size_t i) const { return first + i * pitch; }
};

/// `correlate` and `map` for frames that are each a whole map. Returns their scales.
std::vector<double> measure(const RangeDoppler& kernel, const Array<Sample>& sent,
                            const Array<Sample>& received,
                            const std::optional<Array<Sample>>& correction,
                            const Array<float>& subcarriers, const Array<float>& rows,
                            const Array<float>& velocities, bool remove_static,
                            py::array_t<float>& grids, py::array_t<float>& powers)
{
    const auto& layout = kernel.layout();
    const size_t length = samples_in(layout, layout.rows), count = count_rows(sent, length, "sent");
    require_size(received, count * length, "received");
    const Sample* factors = factors_of(layout, correction);
    const auto weights = weights_of(kernel, subcarriers, rows, velocities, 0, remove_static);
    const Records grid(grids, count, layout.rows * EchoGrid::planes * layout.active, "grids");
    const Records power(powers, count, kernel.velocities() * layout.ranges, "powers");
    std::vector<double> scales(count);
    py::gil_scoped_release unlocked;
    // Each thread takes whole frames, so that a grid stays in one processor's cache.
    share(count, 1, [&](size_t i, size_t) {
        kernel.correlate(sent.data() + i * length, received.data() + i * length, factors,
                         layout.rows, grid[i]);
        scales[i] = kernel.map(grid[i], weights, power[i]);
    });
    return scales;
}

Array<Sample> row_sums(const Array<float>& cells, const Vector& weights, float regularisation)
{
    const EchoGrid grid = as_grid(cells);
    require_size(weights, grid.rows, "weights");
    Array<Sample> sums({size_t{2}, grid.active});
    Sample* out = sums.mutable_data();
    {
        py::gil_scoped_release unlocked;
        sum_rows(grid, weights.data(), regularisation, out, out + grid.active);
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

py::tuple projection(const Array<float>& cells, double first, double slope, double delay,
                     const Array<double>& moments, bool remove_static)
{
    const EchoGrid grid = as_grid(cells);
    require_size(moments, 3 * grid.active, "moments");
    Projection result;
    {
        py::gil_scoped_release unlocked;
        result = project(grid, {first, slope}, delay, moments.data(), remove_static);
    }
    using Sums = Array<std::complex<double>>;
    return py::make_tuple(Sums({2, 2}, result.products[0]), Sums({3, 2, 2}, result.gram[0][0]));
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
        .def("measure", measure, "sent"_a, "received"_a, "correction"_a, "subcarriers"_a, "rows"_a,
             "velocities"_a, "remove_static"_a, "grids"_a.noconvert(), "powers"_a.noconvert())
        .def("map", map, "grid"_a, "subcarriers"_a, "rows"_a, "velocities"_a, "regularisation"_a,
             "remove_static"_a, "power"_a.noconvert());
    m.def("sum_rows", row_sums, "grid"_a, "weights"_a, "regularisation"_a = 0);
    m.def("doppler_sums", rotated_sums, "grid"_a, "first"_a, "slope"_a);
    m.def("project", projection, "grid"_a, "first"_a, "slope"_a, "delay"_a, "moments"_a,
          "remove_static"_a);
    m.def("cancel", cancel_channel, "grid"_a, "fixed"_a, "moving"_a, "first"_a, "slope"_a,
          "out"_a.noconvert());
    m.def("cfar_peaks", peaks, "power"_a, "rows_wrap"_a, "offsets"_a, "factors"_a, "ranks"_a,
          "floor"_a);
}
