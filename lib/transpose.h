#pragma once

#include <gnuradio/isac/fft.h>

#include <algorithm>

namespace gr::isac
{

/// Makes the rows from `begin` to `end` with make_row(i, row), and writes each as column i of
/// `out`, which has `count` columns.
///
/// Rows are gathered until they fill a cache line of each column.
template <class T, class MakeRow>
void write_transposed(size_t begin, size_t end, size_t count, size_t length, MakeRow make_row,
                      T* out)
{
    constexpr size_t line = 64 / sizeof(T);
    const Scratch<T> room(line * length);
    T* const strip = room.data();
    for (size_t first = begin; first < end; first += line) {
        const size_t rows = std::min(line, end - first);
        for (size_t i = 0; i < rows; ++i)
            make_row(first + i, strip + i * length);
        for (size_t k = 0; k < length; ++k) {
            T* const column = out + k * count + first;
            __builtin_prefetch(column + 2 * line, 1, 2);
#pragma GCC unroll 8
            for (size_t i = 0; i < rows; ++i)
                column[i] = strip[i * length + k];
        }
    }
}

template <class T, class MakeRow>
void write_transposed(size_t count, size_t length, MakeRow make_row, T* out)
{
    write_transposed(0, count, count, length, make_row, out);
}

} // namespace gr::isac
