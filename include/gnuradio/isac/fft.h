#pragma once

#include <gnuradio/isac/memory.h>

#include <complex>
#include <cstddef>
#include <functional>
#include <memory>
#include <vector>

namespace gr::isac
{

using Sample = std::complex<float>;

/// |z|^2. std::norm may take a root and square it.
inline float squared(const Sample& z)
{
    return z.real() * z.real() + z.imag() * z.imag();
}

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

/// Only `count` bins of an inverse DFT, from bin `first` up and on around its end. A few take less
/// work than all.
class BandFft
{
public:
    BandFft(size_t length, size_t first, size_t count);

    /// As for Fft, but `in` and `out` must differ.
    void operator()(const Sample* in, Sample* out, const Sample* upcoming = nullptr) const
    {
        transform_(in, out, upcoming ? upcoming : in);
    }

private:
    Fft::Transform transform_;
};

/// The forward DFTs of a few neighbouring columns of a matrix, as rows in ascending frequency.
class ColumnFft
{
public:
    /// So many columns fill a cache line, and are the quickest.
    static constexpr size_t width = 8;
    using Transform = std::function<void(const Sample* in, size_t pitch, Sample* out)>;

    ColumnFft(size_t length, float gain);

    /// The matrix's rows lie `pitch` apart.
    void operator()(const Sample* in, size_t pitch, size_t columns, Sample* out) const;

private:
    size_t length_;
    float gain_;
    Fft one_;
    Transform all_;
};

/// The transform of that length, planned at its first use and kept while it is among the latest.
std::shared_ptr<const Fft> planned(size_t length, Fft::Direction direction);
std::shared_ptr<const BandFft> planned_band(size_t length, size_t first, size_t count);

/// The least length from `n` up that transforms quickly.
size_t fast_length(size_t n);

} // namespace gr::isac
