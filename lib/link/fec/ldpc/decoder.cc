// Beliefs are log-likelihood ratios of a 0. A layer writes a column's in the order of its own
// checks, and their first vector once more at the end. So the next reads any rotation in whole
// vectors.

#include "base_graphs.h"
#include "layer.h"

#include <gnuradio/isac/fft.h>
#include <gnuradio/isac/link/fec/ldpc.h>

#include <array>
#include <cmath>
#include <cstring>
#include <numeric>
#include <stdexcept>

namespace gr::isac
{
namespace
{

using namespace layered;

constexpr size_t most_iterations = 32, highest_degree = 19;
constexpr float steps_per_nat = 6;

template <size_t... degrees>
constexpr auto by_degree(std::index_sequence<degrees...>)
{
    return std::array{std::array{update<degrees + 1, false>, update<degrees + 1, true>}...};
}

constexpr auto updates = by_degree(std::make_index_sequence<highest_degree>());

/// Adds in half steps of the soft bits, which lie evenly around 127.5.
void combine(const uint8_t* soft, size_t count, int16_t* __restrict sums)
{
    for (size_t i = 0; i < count; ++i)
        sums[i] = std::clamp<int16_t>(sums[i] + 255 - 2 * soft[i], -32000, 32000);
}

/// No soft bit alone settles a belief.
void quantise(const int16_t* sums, size_t count, float scale, int8_t* __restrict beliefs)
{
    const int16_t factor = int16_t(std::lround(scale * 32768));
    for (size_t i = 0; i < count; ++i)
        beliefs[i] =
            int8_t(std::clamp<int16_t>(int16_t(((sums[i] * factor >> 14) + 1) >> 1), -96, 96));
}

void decide(const int8_t* beliefs, size_t count, uint8_t* __restrict bits)
{
    for (size_t i = 0; i < count; ++i)
        bits[i] = beliefs[i] < 0;
}

/// Rows that cover one punctured column can recover it, and short rows say most: they go first.
std::vector<size_t> schedule(const std::vector<Ldpc::Row>& rows)
{
    const auto rank = [&](size_t row) {
        return std::pair(rows[row][1].column == 1, rows[row].size());
    };
    std::vector<size_t> order(rows.size());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](size_t a, size_t b) { return rank(a) < rank(b); });
    return order;
}

} // namespace

LdpcDecoder::LdpcDecoder(const Ldpc& code) : code_(code), places_(code.columns())
{
    const size_t size = code.lifting_, padded = (size + lanes - 1) / lanes * lanes;
    const size_t pitch = padded + lanes;
    std::vector<size_t> degrees(code.columns()), visits(code.columns()), homes;
    for (const Ldpc::Row& row : code.rows_)
        for (const Ldpc::Edge& edge : row)
            ++degrees[edge.column];
    // A column moves between two buffers, and a third if an odd number of layers cover it.
    for (size_t column = 0; column < code.columns(); ++column) {
        homes.push_back(places_[column].offset = beliefs_len_);
        beliefs_len_ += pitch * (degrees[column] < 2 ? 1 : 2 + degrees[column] % 2);
    }

    const auto reading = [&](const Ldpc::Row& row) {
        Layer layer{row.size(), {}, {}};
        for (size_t at = 0; at < size; at += lanes)
            for (const auto& [column, shift] : row) {
                const auto [offset, rotation] = places_[column];
                layer.reads.push_back(offset + (at + shift + size - rotation) % size);
            }
        return layer;
    };
    const std::vector<size_t> order = schedule(code.rows_);
    for (const size_t row : order)
        for (const auto& [column, shift] : code.rows_[row])
            places_[column].rotation = shift;
    for (size_t row = 0; row < core_rows; ++row)
        core_.push_back(reading(code.rows_[row]));
    for (const size_t row : order) {
        Layer& layer = layers_.emplace_back(reading(code.rows_[row]));
        messages_len_ += layer.degree * padded;
        for (const auto& [column, shift] : code.rows_[row]) {
            if (degrees[column] == 1)
                continue;
            const size_t visit = ++visits[column];
            const size_t buffer =
                visit == 1 && degrees[column] % 2 ? 2 : (degrees[column] - visit) % 2;
            places_[column] = {homes[column] + buffer * pitch, shift};
            layer.writes.push_back(places_[column].offset);
        }
    }
}

bool LdpcDecoder::decode(const uint8_t* soft, float step, uint8_t* message) const
{
    if (step * steps_per_nat >= 2)
        throw std::invalid_argument("a soft bit's step must be less than a third of a nat");
    const size_t size = code_.lifting_, count = code_.message_len_;
    thread_local Aligned<int16_t> kept_sums;
    thread_local Aligned<int8_t> plain, kept;
    plain.resize(code_.columns() * size), kept_sums.assign(plain.size(), 0);
    kept.resize(std::max(kept.size(), beliefs_len_ + messages_len_));
    int16_t* const sums = kept_sums.data();
    int8_t *const beliefs = kept.data(), *const messages = beliefs + beliefs_len_;

    code_.each_run([&](size_t to, size_t from, size_t n) { combine(soft + from, n, sums + to); });
    quantise(sums, plain.size(), step * steps_per_nat / 2, plain.data());
    std::fill(&plain[count], &plain[code_.message_columns_ * size], 127); // the filler bits
    for (size_t column = 0; column < places_.size(); ++column) {
        const int8_t* const from = &plain[column * size];
        int8_t* const to = beliefs + places_[column].offset;
        std::rotate_copy(from, from + places_[column].rotation, from + size, to);
        std::copy_n(to, std::min(size, lanes), to + size);
    }

    const size_t padded = (size + lanes - 1) / lanes * lanes;
    bool is_codeword = false;
    for (size_t iteration = 0; iteration < most_iterations && !is_codeword; ++iteration) {
        size_t first = 0;
        for (const Layer& layer : layers_) {
            updates[layer.degree - 1][iteration == 0](layer, size, beliefs, messages + first);
            first += layer.degree * padded;
        }
        // The other rows can always be met by their own parity bits.
        is_codeword = std::all_of(core_.begin(), core_.end(),
                                  [&](const Layer& layer) { return holds(layer, size, beliefs); });
    }

    for (size_t column = 0; column * size < count; ++column) {
        const int8_t* const from = beliefs + places_[column].offset;
        std::rotate_copy(from, from + size - places_[column].rotation, from + size,
                         &plain[column * size]);
    }
    decide(plain.data(), count, message);
    return is_codeword;
}

} // namespace gr::isac
