#include "vector_ops.h"

#include <gnuradio/isac/link/fec/soft_bits.h>
#include <gnuradio/isac/parallel.h>

#include <array>
#include <stdexcept>

namespace gr::isac
{
namespace
{

/// For each byte of a key, what inverts its four pairs.
constexpr auto masks = [] {
    std::array<uint8_t, 8 * 256> all{};
    for (size_t i = 0; i < all.size(); ++i)
        all[i] = i / 8 >> (7 - i % 8) & 1 ? 255 : 0;
    return all;
}();

} // namespace

void to_bytes(const float* values, size_t n, uint8_t* __restrict bytes)
{
    for (size_t i = 0; i < n; ++i)
        bytes[i] = uint8_t(int(std::min(255.0f, std::max(0.0f, values[i] + 128))));
}

void soft_bits(const Sample* rows, size_t count, size_t width, const Sample* weights,
               const Sample* steps, const Sample* phases, uint8_t* bytes)
{
    share(count, 2 * grain_for(width), [&](size_t begin, size_t end) {
        Aligned<Sample> current(weights, weights + width), values(steps, steps + width);
        for (size_t rest = begin; rest; rest /= 2) { // steps^begin, by squaring
            if (rest % 2)
                multiply(current.data(), values.data(), width, current.data());
            multiply(values.data(), values.data(), width, values.data());
        }
        for (size_t n = begin; n < end; ++n) {
            const auto weigh = [phase = phases[n]](auto x, auto w) { return x * w * phase; };
            map_samples(width, values.data(), weigh, rows + n * width, current.data());
            to_bytes(parts_of(values.data()), 2 * width, bytes + 2 * n * width);
            multiply(current.data(), steps, width, current.data());
        }
    });
}

void slot_bits(const Sample* cells, size_t bursts, size_t symbols, size_t width,
               const Sample* weights, size_t slots, const uint32_t* slot_of, uint8_t* bytes)
{
    if (!lie_below(slot_of, symbols, slots))
        throw std::invalid_argument("each symbol must lie in one of the slots");
    share(bursts * symbols, 4 * grain_for(width), [=](size_t begin, size_t end) {
        Aligned<Sample> values(width);
        for (size_t n = begin; n < end; ++n) {
            const size_t slot = n / symbols * slots + slot_of[n % symbols];
            multiply(cells + n * width, weights + slot * width, width, values.data());
            to_bytes(parts_of(values.data()), 2 * width, bytes + 2 * n * width);
        }
    });
}

void descramble(const uint16_t* pairs, const uint8_t* key, size_t size, const uint32_t* cells,
                size_t count, uint16_t* out)
{
    if (!lie_below(cells, count, size))
        throw std::invalid_argument("cells must lie within the pairs");
    if (2 * count > size && !std::is_sorted(cells, cells + std::min<size_t>(count, 64))) {
        // Out of order, it is quicker to unmask all pairs first.
        thread_local Aligned<uint16_t> kept;
        kept.resize(std::max(kept.size(), size + 3));
        uint16_t* const plain = kept.data();
        for (size_t i = 0; i < size; i += 4) {
            uint64_t four = 0, mask;
            if (i + 4 <= size)
                std::memcpy(&four, pairs + i, sizeof four);
            else
                std::memcpy(&four, pairs + i, 2 * (size - i));
            std::memcpy(&mask, &masks[8 * key[i / 4]], sizeof mask);
            four ^= mask;
            std::memcpy(plain + i, &four, sizeof four);
        }
        std::transform(cells, cells + count, out, [=](uint32_t cell) { return plain[cell]; });
        return;
    }
    share(count, grain_for(0), [=](size_t begin, size_t end) {
#pragma GCC unroll 4
        for (size_t i = begin; i < end; ++i) {
            const size_t cell = cells[i];
            uint16_t mask;
            std::memcpy(&mask, &masks[8 * key[cell / 4] + 2 * (cell % 4)], sizeof mask);
            out[i] = pairs[cell] ^ mask;
        }
    });
}

void gather(const uint8_t* bytes, const uint32_t* places, size_t count, uint8_t* out)
{
#pragma GCC unroll 8
    for (size_t i = 0; i < count; ++i)
        out[i] = bytes[places[i]];
}

bool lie_below(const uint32_t* places, size_t count, size_t size)
{
    uint32_t most = 0;
    for (size_t i = 0; i < count; ++i)
        most = std::max(most, places[i]);
    return count == 0 || most < size;
}

} // namespace gr::isac
