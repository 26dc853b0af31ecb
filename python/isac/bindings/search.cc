#include "grids.h"

#include <gnuradio/isac/radar/detection/search.h>

using namespace gr::isac;

namespace
{

using Triple = std::tuple<double, double, double>;

/// From the Settings of dsp.radar.detection.search. It keeps their arrays alive.
struct Settings {
    Rule rule, faint_rule;
    std::optional<Vector<float>> sidebands, floors;
    SearchSettings all;

    Settings(const py::object& given, size_t columns)
        : rule(given.attr("rule").cast<py::tuple>()),
          faint_rule(given.attr("faint_rule").cast<py::tuple>())
    {
        const auto number = [&](const char* name) { return given.attr(name).cast<double>(); };
        const auto span = [&](const char* name) {
            const auto [low, high] = given.attr(name).cast<std::pair<double, double>>();
            return Span{low, high};
        };
        double fastest_drift;
        std::tie(sidebands, floors, fastest_drift) =
            given.attr("residues").cast<std::tuple<decltype(floors), decltype(floors), double>>();
        const auto levels = [&](const std::optional<Vector<float>>& array) -> const float* {
            return array ? require_size(*array, columns, "residues"), array->data() : nullptr;
        };
        Pattern pattern{given.attr("is_separable").cast<bool>(), {}};
        for (auto [delay, doppler, level] : given.attr("ambiguities").cast<std::vector<Triple>>())
            pattern.ambiguities.push_back({delay, doppler, level});
        all = {rule.cfar,
               rule.pfa,
               faint_rule.cfar,
               faint_rule.pfa,
               size_t(std::min(number("limit"), 1e9)),
               number("fastest"),
               {levels(sidebands), levels(floors), fastest_drift},
               pattern,
               span("delays"),
               span("dopplers"),
               number("migration_per_doppler"),
               number("migration_deviation"),
               number("harmless_snr"),
               number("budget"),
               {}};
        if (const py::object floor = given.attr("floor"); !floor.is_none())
            all.floor = as_floor_settings(floor);
    }
};

py::tuple as_tuple(const Position& at)
{
    return py::make_tuple(at.delay, at.doppler, at.migration);
}

py::tuple as_tuple(const SearchResult& result)
{
    py::list echoes;
    for (const FoundEcho& e : result.echoes)
        echoes.append(py::make_tuple(e.amplitude, as_tuple(e.position), e.energy,
                                     py::make_tuple(e.delay_variance, e.doppler_variance), e.misfit,
                                     py::make_tuple(e.delay_doubt, e.doppler_doubt),
                                     e.pair_energy));
    return py::make_tuple(echoes, ::as_tuple(result.floor), result.is_cut_short);
}

py::tuple pattern(const RangeDoppler& kernel, const Array<float>& cells, double most_holes)
{
    const Pattern found =
        without_gil(pattern_of, grid_for(kernel, cells), kernel.layout().axes, most_holes);
    std::vector<Triple> ambiguities;
    for (const Ambiguity& each : found.ambiguities)
        ambiguities.emplace_back(each.delay, each.doppler, each.level);
    return py::make_tuple(found.is_separable, ambiguities);
}

py::tuple in_grid(const RangeDoppler& kernel, const Array<float>& cells, const py::tuple& weights,
                  const std::optional<Array<float>>& power, std::optional<Array<float>>& remainder,
                  double slow, const py::object& given)
{
    const auto& layout = kernel.layout();
    const EchoGrid grid = grid_for(kernel, cells);
    if (power)
        require_size(*power, layout.velocities * layout.ranges, "power");
    const size_t rows = remainder ? as_grid(*remainder).rows : 0;
    if (remainder && (!rows || grid.rows % rows || as_grid(*remainder).active != grid.active))
        throw py::value_error("the remainder's rows must divide the grid's");
    const MapWeights map(kernel, weights);
    const Settings settings(given, layout.ranges);
    const Remainder left{remainder ? remainder->mutable_data() : nullptr, rows, slow};
    return as_tuple(without_gil(search_grid, kernel, grid.cells, map.weights,
                                power ? power->data() : nullptr, settings.all, left));
}

/// Stands for the Observation of dsp.radar.ambiguity.observation, whose work is NumPy's and
/// SciPy's.
class SampleObservation : public Observation
{
public:
    explicit SampleObservation(const py::object& samples)
        : samples_(samples), echo_work_(samples.attr("echo_work").cast<double>())
    {
        for (const auto& [axis, name] : {std::pair(&delays, "delays"), {&dopplers, "dopplers"}}) {
            const py::object given = samples.attr(name);
            *axis = {given.attr("start").cast<double>(), given.attr("step").cast<double>(),
                     given.attr("count").cast<long>(), 0};
        }
        least_noise = samples.attr("least_noise").cast<double>();
        fits_doppler = samples.attr("fits_doppler").cast<bool>();
        take_map();
    }

    void subtract(const std::vector<Point>& echoes) override
    {
        samples_.attr("subtract")(listed(echoes));
    }

    void refresh() override { take_map(); }

    Projection project(const Point& on, const std::vector<Point>& pending) override
    {
        work += 4 * echo_work_;
        return samples_.attr("project")(as_tuple(on.position), listed(pending)).cast<Projection>();
    }

    Gram gram(const Point& on, const Point& other) override
    {
        return samples_.attr("gram")(as_tuple(on.position), as_tuple(other.position)).cast<Gram>();
    }

    double ridge(double delay, double doppler) const override
    {
        return samples_.attr("ridge")(delay, doppler).cast<double>();
    }

    std::vector<Candidate> beyond_map(double least) override
    {
        std::vector<Candidate> found;
        const py::object peaks = samples_.attr("beyond_map")(least);
        for (const auto& [level, delay, doppler] : peaks.cast<std::vector<Triple>>())
            found.push_back({level, delay, doppler, least});
        return found;
    }

    double cycle_work(size_t echoes) const override { return echo_work_ * double(echoes + 8); }

private:
    static py::list listed(const std::vector<Point>& echoes)
    {
        py::list all;
        for (const Point& echo : echoes)
            all.append(py::make_tuple(echo.amplitude, as_tuple(echo.position)));
        return all;
    }

    void take_map()
    {
        map_ = samples_.attr("power").cast<Array<float>>();
        require_size(map_, delays.count * dopplers.count, "power");
        power = map_.data();
    }

    py::object samples_;
    const double echo_work_;
    Array<float> map_;
};

py::tuple in_samples(const py::object& samples, const py::object& given)
{
    SampleObservation observation(samples);
    return as_tuple(search(observation, Settings(given, observation.delays.count).all));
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

void subtract_points(const RangeDoppler& kernel, const Array<float>& cells,
                     const std::vector<Complex>& amplitudes, const Vector<double>& positions,
                     Array<float>& out)
{
    const GridAxes& axes = kernel.layout().axes;
    require_size(out, cells.size(), "out");
    std::vector<Reflection> reflections;
    for (const Position& position : positions_of(positions))
        reflections.push_back(reflection(amplitudes.at(reflections.size()), position, axes.times));
    without_gil(subtract, grid_for(kernel, cells), axes, reflections, out.mutable_data());
}

Array<Sample> along(const RangeDoppler& kernel, const Array<float>& cells,
                    const Vector<Sample>& response, const Vector<double>& positions)
{
    const EchoGrid grid = grid_for(kernel, cells);
    require_size(response, grid.active, "response");
    const auto all = positions_of(positions);
    Array<Sample> series({all.size(), grid.rows});
    without_gil(histories, grid, kernel.layout().axes, response.data(), all, series.mutable_data());
    return series;
}

} // namespace

PYBIND11_MODULE(search, m)
{
    m.def("pattern_of", pattern, "kernel"_a, "grid"_a, "most_holes"_a);
    m.def("search_grid", in_grid, "kernel"_a, "grid"_a, "weights"_a, "power"_a,
          "remainder"_a.noconvert(), "slow"_a, "settings"_a);
    m.def("search_samples", in_samples, "observation"_a, "settings"_a);
    m.def("subtract_points", subtract_points, "kernel"_a, "grid"_a, "amplitudes"_a, "positions"_a,
          "out"_a.noconvert());
    m.def("histories", along, "kernel"_a, "grid"_a, "response"_a, "positions"_a);
}
