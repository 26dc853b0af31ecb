#pragma once

#include "arrays.h"

#include <gnuradio/isac/radar/cpi/range_doppler.h>
#include <gnuradio/isac/radar/detection/floor.h>

#include <pybind11/stl.h>

/// A short vector, which may come in double precision.
template <class T>
using Vector = py::array_t<T, py::array::c_style | py::array::forcecast>;

inline gr::isac::EchoGrid as_grid(const Array<float>& cells)
{
    if (cells.ndim() != 3 || size_t(cells.shape(1)) != gr::isac::EchoGrid::planes)
        throw py::value_error("a grid must be [row, 3, subcarrier]");
    return {cells.data(), size_t(cells.shape(0)), size_t(cells.shape(2))};
}

/// A grid that must have the kernel's shape.
inline gr::isac::EchoGrid grid_for(const gr::isac::RangeDoppler& kernel, const Array<float>& cells)
{
    const gr::isac::EchoGrid grid = kernel.grid(cells.data());
    require_size(cells, grid.rows * gr::isac::EchoGrid::planes * grid.active, "grid");
    return grid;
}

inline gr::isac::FloorSettings as_floor_settings(const py::handle& given)
{
    const auto [down, across, body_columns] = given.cast<std::tuple<long, long, long>>();
    if (down < 1 || across < 1)
        throw py::value_error("the strides must be positive");
    return {down, across, body_columns};
}

/// The fields of dsp.radar.detection.floor.Floor.
inline py::tuple as_tuple(const gr::isac::Floor& floor)
{
    const auto copied = [](const std::vector<float>& values) {
        return Array<float>(py::ssize_t(values.size()), values.data());
    };
    return py::make_tuple(floor.noise, copied(floor.in_range), copied(floor.in_doppler),
                          copied(floor.cells));
}

/// From the fields of RangeDoppler::Weights. It keeps their arrays alive.
struct MapWeights {
    Vector<float> subcarriers, rows, velocities;
    gr::isac::RangeDoppler::Weights weights;

    MapWeights(const gr::isac::RangeDoppler& kernel, const py::tuple& fields)
        : subcarriers(fields[0]), rows(fields[1]), velocities(fields[2]),
          weights{subcarriers.data(), rows.data(), velocities.data(), fields[3].cast<float>(),
                  fields[4].cast<bool>()}
    {
        require_size(subcarriers, kernel.layout().axes.frequencies.size(), "subcarriers");
        require_size(rows, kernel.layout().axes.times.size(), "rows");
        require_size(velocities, kernel.layout().velocities, "velocities");
    }
};

/// Likewise from the fields of dsp.radar.detection.cfar.Rule.
struct Rule {
    double pfa;
    Vector<int> offsets;
    Vector<float> factors;
    std::optional<Vector<int>> ranks;
    gr::isac::CfarRule cfar;

    explicit Rule(const py::tuple& fields)
        : pfa(fields[0].cast<double>()), offsets(fields[1]), factors(fields[2]),
          ranks(fields[3].cast<std::optional<Vector<int>>>()),
          cfar{offsets.data(), count_rows(offsets, 2, "offsets"), factors.data(),
               ranks ? ranks->data() : nullptr, 0}
    {
        require_size(factors, cfar.count + 1, "factors");
        if (ranks)
            require_size(*ranks, cfar.count + 1, "ranks");
    }
};
