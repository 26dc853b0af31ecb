#include "grids.h"

#include <gnuradio/isac/parallel.h>
#include <gnuradio/isac/radar/detection/angle.h>
#include <gnuradio/isac/radar/impairments.h>

#include <functional>

using namespace gr::isac;

namespace
{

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

void map(const RangeDoppler& kernel, const Array<float>& grid, const py::tuple& weights,
         Array<float>& power)
{
    const auto& layout = kernel.layout();
    require_size(grid, layout.rows * EchoGrid::planes * layout.active, "grid");
    require_size(power, kernel.velocities() * layout.ranges, "power");
    const MapWeights map(kernel, weights);
    py::gil_scoped_release unlocked;
    kernel.map(grid.data(), map.weights, power.mutable_data());
}

py::tuple compress(const RangeDoppler& kernel, const Array<float>& grid, const py::tuple& weights)
{
    const auto& layout = kernel.layout();
    require_size(grid, layout.rows * EchoGrid::planes * layout.active, "grid");
    const MapWeights map(kernel, weights);
    Array<Sample> profiles({layout.ranges, layout.rows});
    const double gain = without_gil(std::mem_fn(&RangeDoppler::compress), kernel, as_grid(grid),
                                    map.weights, profiles.mutable_data());
    return py::make_tuple(profiles, gain);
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

/// `correlate` and `map` for frames that are each a whole map.
void measure(const RangeDoppler& kernel, const Array<Sample>& sent, const Array<Sample>& received,
             const std::optional<Array<Sample>>& correction, const py::tuple& weights,
             py::array_t<float>& grids, py::array_t<float>& powers)
{
    const auto& layout = kernel.layout();
    const size_t length = samples_in(layout, layout.rows), count = count_rows(sent, length, "sent");
    require_size(received, count * length, "received");
    const Sample* factors = factors_of(layout, correction);
    const MapWeights map(kernel, weights);
    const Records grid(grids, count, layout.rows * EchoGrid::planes * layout.active, "grids");
    const Records power(powers, count, kernel.velocities() * layout.ranges, "powers");
    py::gil_scoped_release unlocked;
    // Each thread takes whole frames, so that a grid stays in one processor's cache.
    share(count, 1, [&](size_t i, size_t) {
        kernel.correlate(sent.data() + i * length, received.data() + i * length, factors,
                         layout.rows, grid[i]);
        kernel.map(grid[i], map.weights, power[i]);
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
        const DirectionFit fit(positions, field, step);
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
        .def("measure", measure, "sent"_a, "received"_a, "correction"_a, "weights"_a,
             "grids"_a.noconvert(), "powers"_a.noconvert())
        .def("compress", compress, "grid"_a, "weights"_a)
        .def("map", map, "grid"_a, "weights"_a, "power"_a.noconvert());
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
    m.def("peak_offset", peak_offset, "before"_a, "peak"_a, "after"_a);
}
