#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <string>

namespace py = pybind11;
using namespace py::literals;

/// A contiguous array. Bind one that the kernel writes with .noconvert(), or a copy would be
/// written.
template <class T>
using Array = py::array_t<T, py::array::c_style>;

/// The number of rows of a two-dimensional array, which must have `columns` columns.
inline size_t count_rows(const py::array& array, size_t columns, const std::string& name)
{
    if (array.ndim() != 2 || size_t(array.shape(1)) != columns)
        throw py::value_error(name + " must be rows of " + std::to_string(columns) + " values");
    return array.shape(0);
}

inline void require_size(const py::array& array, size_t size, const std::string& name)
{
    if (size_t(array.size()) != size)
        throw py::value_error(name + " must hold " + std::to_string(size) + " values, not " +
                              std::to_string(array.size()));
}

/// Calls a kernel without the GIL.
template <class Kernel, class... Arguments>
auto without_gil(Kernel kernel, const Arguments&... arguments)
{
    py::gil_scoped_release unlocked;
    return kernel(arguments...);
}
