#include "grids.h"

#include <gnuradio/isac/radar/detection/search.h>

using namespace gr::isac;

namespace
{

/// `settings` is the Settings of dsp.radar.detection.search.
py::tuple find(const RangeDoppler& kernel, const Array<float>& grid, const py::tuple& weights,
               const std::optional<Array<float>>& power, const py::object& settings)
{
    const auto& layout = kernel.layout();
    require_size(grid, layout.rows * EchoGrid::planes * layout.active, "grid");
    if (power)
        require_size(*power, kernel.velocities() * layout.ranges, "power");
    const MapWeights map(kernel, weights);
    const auto number = [&](const char* name) { return settings.attr(name).cast<double>(); };
    const Rule rule(settings.attr("rule").cast<py::tuple>()),
        faint_rule(settings.attr("faint_rule").cast<py::tuple>());
    const SearchSettings all{rule.cfar,
                             rule.pfa,
                             faint_rule.cfar,
                             faint_rule.pfa,
                             size_t(std::min(number("limit"), 1e9)),
                             number("fastest"),
                             Modulated(settings.attr("modulated").cast<int>()),
                             number("fastest_drift"),
                             number("migration_per_doppler"),
                             number("migration_deviation"),
                             number("harmless_snr"),
                             number("budget"),
                             size_t(number("remainder_rows")),
                             number("slow")};
    if (all.remainder_rows && layout.rows % all.remainder_rows)
        throw py::value_error("remainder_rows must divide the grid's");
    Array<float> remainder({all.remainder_rows, EchoGrid::planes, layout.active});
    const SearchResult result =
        without_gil(search, kernel, grid.data(), map.weights, power ? power->data() : nullptr, all,
                    remainder.mutable_data());
    py::list echoes;
    for (const FoundEcho& e : result.echoes)
        echoes.append(py::make_tuple(
            e.amplitude, py::make_tuple(e.position.delay, e.position.doppler, e.position.migration),
            e.energy, py::make_tuple(e.delay_variance, e.doppler_variance), e.misfit));
    return py::make_tuple(echoes, result.noise, result.is_cut_short, remainder);
}

std::vector<Position> positions_of(const Vector<double>& rows)
{
    std::vector<Position> positions(count_rows(rows, 3, "positions"));
    for (size_t i = 0; i < positions.size(); ++i) {
        positions[i] = {rows.at(i, 0), rows.at(i, 1), rows.at(i, 2)};
        if (!std::isfinite(rows.at(i, 0) + rows.at(i, 1) + rows.at(i, 2)))
            throw py::value_error("positions must be finite");
    }
    return positions;
}

void subtract_points(const Array<float>& cells, const std::vector<std::complex<double>>& amplitudes,
                     const Vector<double>& positions, Array<float>& out)
{
    const EchoGrid grid = as_grid(cells);
    require_size(out, cells.size(), "out");
    std::vector<Reflection> reflections;
    for (const Position& position : positions_of(positions))
        reflections.push_back(reflection(amplitudes.at(reflections.size()), position, grid.rows));
    without_gil(subtract, grid, reflections, out.mutable_data());
}

Array<Sample> along(const Array<float>& cells, const Vector<Sample>& response,
                    const Vector<double>& positions)
{
    const EchoGrid grid = as_grid(cells);
    require_size(response, grid.active, "response");
    const auto all = positions_of(positions);
    Array<Sample> series({all.size(), grid.rows});
    without_gil(histories, grid, response.data(), all, series.mutable_data());
    return series;
}

} // namespace

PYBIND11_MODULE(search, m)
{
    m.def("search", find, "kernel"_a, "grid"_a, "weights"_a, "power"_a, "settings"_a);
    m.def("subtract_points", subtract_points, "grid"_a, "amplitudes"_a, "positions"_a,
          "out"_a.noconvert());
    m.def("histories", along, "grid"_a, "response"_a, "positions"_a);
}
