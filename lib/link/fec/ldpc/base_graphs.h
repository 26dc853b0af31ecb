#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::isac
{

/// The first rows of either graph. Each later row adds one parity bit that no other row covers.
constexpr size_t core_rows = 4;

struct BaseGraph {
    struct Entry {
        uint16_t row, column;
        uint16_t
            shifts[8]; ///< for lifting sizes of 2, 3, 5, 7, 9, 11, 13 and 15 times a power of 2
    };

    size_t message_columns;
    std::vector<Entry> entries; ///< by row, and then by column
};

extern const BaseGraph base_graph_1, base_graph_2;

} // namespace gr::isac
