#include "base_graphs.h"

#include <gnuradio/isac/link/fec/ldpc.h>

#include <stdexcept>

namespace gr::isac
{
namespace
{

constexpr size_t largest_lifting = 384, shortest_message = 24;

struct Lifting {
    size_t size, set;
};

/// The least size at which `columns` hold the message (table 5.3.2-1).
Lifting lifting_for(size_t message_len, size_t columns)
{
    Lifting best{largest_lifting + 1, 0};
    size_t set = 0;
    for (size_t size : {2, 3, 5, 7, 9, 11, 13, 15}) {
        while (size * columns < message_len)
            size *= 2;
        if (size < best.size)
            best = {size, set};
        ++set;
    }
    if (best.size > largest_lifting)
        throw std::invalid_argument("the message is too long for one block at this rate");
    return best;
}

/// sum[i] ^= bits[(i + shift) mod size]
void add_rotated(const uint8_t* bits, size_t shift, size_t size, uint8_t* __restrict sum)
{
    for (size_t i = 0; i < size - shift; ++i)
        sum[i] ^= bits[i + shift];
    for (size_t i = 0; i < shift; ++i)
        sum[size - shift + i] ^= bits[i];
}

} // namespace

Ldpc::Ldpc(size_t message_len, size_t coded_len) : message_len_(message_len), coded_len_(coded_len)
{
    if (message_len < shortest_message || coded_len <= message_len)
        throw std::invalid_argument("a block needs a message of 24 bits, and more coded bits");
    const size_t k = message_len;
    const bool is_second =
        k <= 292 || (k <= 3824 && 100 * k <= 67 * coded_len) || 4 * k <= coded_len;
    const BaseGraph& graph = is_second ? base_graph_2 : base_graph_1;
    const size_t filled = !is_second ? 22 : k > 640 ? 10 : k > 560 ? 9 : k > 192 ? 8 : 6;
    const Lifting lifting = lifting_for(k, filled);
    message_columns_ = graph.message_columns;
    lifting_ = lifting.size;

    const size_t parity_len = coded_len - (k - 2 * lifting_);
    const size_t rows = (parity_len + lifting_ - 1) / lifting_;
    rows_.resize(std::clamp<size_t>(rows, core_rows, graph.entries.back().row + 1));
    for (const BaseGraph::Entry& entry : graph.entries) {
        const bool is_filler = entry.column < message_columns_ && entry.column * lifting_ >= k;
        if (entry.row < rows_.size() && !is_filler)
            rows_[entry.row].push_back(
                {entry.column, uint16_t(entry.shifts[lifting.set] % lifting_)});
    }
}

void Ldpc::encode(const uint8_t* message, uint8_t* coded) const
{
    std::vector<uint8_t> word(columns() * lifting_), sum(lifting_);
    const auto column = [&](size_t index) { return &word[index * lifting_]; };
    std::copy_n(message, message_len_, word.begin());

    // In the sum of the core's rows, all parity cancels but one circulant of its first column.
    size_t shift = 0;
    for (size_t row = 0; row < core_rows; ++row)
        for (const Edge& edge : rows_[row])
            if (edge.column < message_columns_)
                add_rotated(column(edge.column), edge.shift, lifting_, sum.data());
            else if (edge.column == message_columns_)
                shift ^= edge.shift;
    add_rotated(sum.data(), (lifting_ - shift) % lifting_, lifting_, column(message_columns_));

    // Every other row then ends in the one column that is not yet known, unshifted.
    for (size_t row = 0; row < rows_.size(); ++row) {
        const Row& edges = rows_[row];
        for (size_t i = 0; row != core_rows - 1 && i + 1 < edges.size(); ++i)
            add_rotated(column(edges[i].column), edges[i].shift, lifting_,
                        column(edges.back().column));
    }
    each_run([&](size_t from, size_t to, size_t count) {
        std::copy_n(word.begin() + from, count, coded + to);
    });
}

} // namespace gr::isac
