#pragma once

#include <complex>
#include <cstddef>
#include <functional>
#include <memory>
#include <new>
#include <vector>

namespace gr::isac
{

using Sample = std::complex<float>;

/// |z|^2. std::norm may take a root and square it.
inline float squared(const Sample& z)
{
    return z.real() * z.real() + z.imag() * z.imag();
}

/// Allocates on cache lines, which suits FFTW and every vector instruction set.
template <class T>
struct AlignedAllocator {
    using value_type = T;
    static constexpr std::align_val_t alignment{64};

    AlignedAllocator() = default;
    template <class U>
    AlignedAllocator(const AlignedAllocator<U>&)
    {
    }
    T* allocate(size_t n) { return static_cast<T*>(::operator new(n * sizeof(T), alignment)); }
    void deallocate(T* p, size_t) { ::operator delete(p, alignment); }
    bool operator==(const AlignedAllocator&) const { return true; }
    bool operator!=(const AlignedAllocator&) const { return false; }
};

template <class T>
using Aligned = std::vector<T, AlignedAllocator<T>>;

/// An unscaled DFT of any length, planned once. Any number of threads may run it at a time.
///
/// FFTW does the work, unless the processor and the length suit the wider vectors of vector_fft.cc.
/// No plan is ever timed, so each is ready at once and rounds alike in every run.
class Fft
{
public:
    enum Direction { forward = -1, inverse = +1 };
    using Transform = std::function<void(const Sample* in, Sample* out, const Sample* upcoming)>;

    Fft(size_t length, Direction direction);

    /// `in` and `out` may be the same. Aligned buffers are fastest, but any will do.
    ///
    /// `upcoming` names as many samples that the caller will need soon. They are fetched from
    /// memory in the shadow of the arithmetic, where a stream's buffer would otherwise stall the
    /// processor.
    void operator()(const Sample* in, Sample* out, const Sample* upcoming = nullptr) const
    {
        transform_(in, out, upcoming ? upcoming : in);
    }

private:
    Transform transform_;
};

/// The transform of that length, planned at its first use and kept while it is among the latest.
std::shared_ptr<const Fft> planned(size_t length, Fft::Direction direction);

/// The least length from `n` up that transforms quickly.
size_t fast_length(size_t n);

} // namespace gr::isac
