#pragma once

#include <gnuradio/isac/fft.h>

#include <cstdint>

namespace gr::isac
{

/// A long filter whose result does not depend on how a stream is cut into calls.
///
/// The first taps are applied directly. The others reach only into the past, so they can go through
/// FFTs of blocks that are counted from sample 0: uniformly partitioned overlap-save.
class Convolution
{
public:
    /// Tap i weighs the sample i - `lead` places back.
    Convolution(const Sample* taps, size_t count, size_t lead);

    /// Adds the output samples `first` to first + count - 1 to `y`. `x` points at input sample
    /// `first`, and must be readable from memory() before that to lead() after the last.
    void add(const Sample* x, int64_t first, size_t count, Sample* y) const;

    size_t memory() const;
    size_t lead() const { return lead_; }

private:
    void add_head(const Sample* x, size_t count, Sample* y) const;
    void add_tail(const Sample* x, size_t skip, size_t count, Sample* y) const;

    size_t lead_, partitions_;
    std::vector<Sample> head_;
    Aligned<Sample> spectra_;
    Fft forward_, inverse_;
};

} // namespace gr::isac
