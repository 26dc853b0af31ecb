#pragma once

#include <gnuradio/isac/fft.h>

#include <algorithm>

namespace gr::isac
{

/// Makes each of `count` rows with make_row(i, row), and writes it as column i of `out`.
///
/// Rows are gathered until they fill a cache line of each column.
template <class T, class MakeRow>
void write_transposed(size_t count, size_t length, MakeRow make_row, T* out)
{
    constexpr size_t line = 64 / sizeof(T);
    Aligned<T> strip(line * length);
    for (size_t first = 0; first < count; first += line) {
        const size_t rows = std::min(line, count - first);
        for (size_t i = 0; i < rows; ++i)
            make_row(first + i, &strip[i * length]);
        for (size_t k = 0; k < length; ++k) {
            T* const column = out + k * count + first;
            __builtin_prefetch(column + 2 * line, 1, 2);
#pragma GCC unroll 8
            for (size_t i = 0; i < rows; ++i)
                column[i] = strip[i * length + k];
        }
    }
}

} // namespace gr::isac
