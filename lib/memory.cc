#include <gnuradio/isac/memory.h>

#include <algorithm>
#include <mutex>
#include <new>

namespace gr::isac
{
namespace
{

constexpr std::align_val_t alignment{64};
/// In bytes. The C library keeps smaller blocks by itself.
constexpr size_t smallest_kept = 1 << 16, most_kept = 48 << 20;

/// The latest come last. A thread that finds it busy does without, as does the child of a fork that
/// copied its lock while it was held. It outlives the threads' own variables.
struct Shelf {
    std::mutex mutex;
    std::vector<std::pair<size_t, void*>> blocks;
    size_t bytes = 0;
};

Shelf& shelf()
{
    static Shelf* const only = new Shelf;
    return *only;
}

bool is_kept(size_t bytes)
{
    return bytes >= smallest_kept && bytes <= most_kept / 2;
}

/// To one of four sizes in each octave.
size_t rounded_up(size_t bytes)
{
    size_t step = smallest_kept / 4;
    while (8 * step < bytes)
        step *= 2;
    return (bytes + step - 1) / step * step;
}

} // namespace

void* allocate_aligned(size_t bytes)
{
    if (!is_kept(bytes))
        return ::operator new(bytes, alignment);
    bytes = rounded_up(bytes);
    auto& [mutex, blocks, total] = shelf();
    if (const std::unique_lock lock(mutex, std::try_to_lock); lock)
        for (size_t i = blocks.size(); i--;)
            if (const auto [size, memory] = blocks[i]; size == bytes) {
                blocks.erase(blocks.begin() + i), total -= size;
                return memory;
            }
    return ::operator new(bytes, alignment);
}

void release_aligned(void* memory, size_t bytes)
{
    auto& [mutex, blocks, total] = shelf();
    std::unique_lock lock(mutex, std::defer_lock);
    if (!is_kept(bytes) || !lock.try_lock())
        return ::operator delete(memory, alignment);
    blocks.emplace_back(rounded_up(bytes), memory), total += rounded_up(bytes);
    while (total > most_kept) {
        ::operator delete(blocks.front().second, alignment);
        total -= blocks.front().first, blocks.erase(blocks.begin());
    }
}

} // namespace gr::isac
