#pragma once

#include <cstddef>
#include <memory>
#include <vector>

namespace gr::isac
{

/// Memory on cache lines, which suits FFTW and every vector instruction set.
///
/// Some large blocks are kept for the next caller. From the system they would come with a page
/// fault for every 4 kB, which takes longer than most kernels' work on them.
void* allocate_aligned(size_t bytes);
void release_aligned(void* memory, size_t bytes);

template <class T>
struct AlignedAllocator {
    using value_type = T;

    AlignedAllocator() = default;
    template <class U>
    AlignedAllocator(const AlignedAllocator<U>&)
    {
    }
    T* allocate(size_t n) { return static_cast<T*>(allocate_aligned(n * sizeof(T))); }
    void deallocate(T* p, size_t n) { release_aligned(p, n * sizeof(T)); }
    bool operator==(const AlignedAllocator&) const { return true; }
    bool operator!=(const AlignedAllocator&) const { return false; }
};

template <class T>
using Aligned = std::vector<T, AlignedAllocator<T>>;

/// Room for `count` numbers, which are not cleared.
template <class T>
class Scratch
{
public:
    explicit Scratch(size_t count = 0)
        : values_(count ? AlignedAllocator<T>().allocate(count) : nullptr, {count})
    {
    }

    T* data() const { return values_.get(); }

private:
    struct Release {
        size_t count;
        void operator()(T* values) const { AlignedAllocator<T>().deallocate(values, count); }
    };
    std::unique_ptr<T, Release> values_;
};

} // namespace gr::isac
