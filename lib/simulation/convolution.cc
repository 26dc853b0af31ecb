#include <gnuradio/isac/simulation/convolution.h>

#include <algorithm>

namespace gr::isac
{
namespace
{

constexpr size_t block_len = 64, fft_len = 2 * block_len;

/// Adds the first `count` samples of a block. Tap i weighs x[i].
void add_filtered(const Sample* x, const std::vector<Sample>& taps, size_t count,
                  Sample* __restrict y)
{
    const float* parts = reinterpret_cast<const float*>(x);
    float real[2 * block_len] = {}, imag[2 * block_len] = {};
    for (size_t i = 0; i < taps.size(); ++i) {
        const float a = taps[i].real(), b = taps[i].imag();
#pragma omp simd
        for (size_t k = 0; k < 2 * block_len; ++k) {
            real[k] += a * parts[2 * i + k];
            imag[k] += b * parts[2 * i + k];
        }
    }
    for (size_t k = 0; k < count; ++k)
        y[k] += Sample(real[2 * k] - imag[2 * k + 1], real[2 * k + 1] + imag[2 * k]);
}

void add_product(const Sample* a, const Sample* b, Sample* __restrict sum)
{
    for (size_t k = 0; k < fft_len; ++k)
        sum[k] += a[k] * b[k];
}

} // namespace

Convolution::Convolution(const Sample* taps, size_t count, size_t lead)
    : lead_(lead), partitions_(count > lead ? (count - lead - 1) / block_len : 0),
      head_(taps, taps + std::min(count, lead + block_len)), spectra_(partitions_ * fft_len),
      forward_(fft_len, Fft::forward), inverse_(fft_len, Fft::inverse)
{
    head_.resize(lead + block_len);
    std::reverse(head_.begin(), head_.end());
    for (size_t i = 0; i + lead + block_len < count; ++i)
        spectra_[i / block_len * fft_len + i % block_len] =
            taps[i + lead + block_len] / float(fft_len);
    for (size_t p = 0; p < partitions_; ++p)
        forward_(&spectra_[p * fft_len], &spectra_[p * fft_len]);
}

size_t Convolution::memory() const
{
    return (partitions_ + 2) * block_len;
}

void Convolution::add(const Sample* x, int64_t first, size_t count, Sample* y) const
{
    add_head(x, count, y);
    if (partitions_)
        add_tail(x, uint64_t(first) % block_len, count, y);
}

void Convolution::add_head(const Sample* x, size_t count, Sample* y) const
{
    const Sample* from = x - (block_len - 1);
    size_t done = 0;
    for (; count - done >= block_len; done += block_len)
        add_filtered(from + done, head_, block_len, y + done);
    std::vector<Sample> rest(from + done, x + count + lead_);
    rest.resize(block_len + head_.size());
    add_filtered(rest.data(), head_, count - done, y + done);
}

/// Block 0 starts `skip` samples before x[0]. Block b needs the inputs b to b + partitions - 1.
void Convolution::add_tail(const Sample* x, size_t skip, size_t count, Sample* y) const
{
    Aligned<Sample> inputs(partitions_ * fft_len), sum(fft_len);
    const auto input = [&](size_t number) { return &inputs[number % partitions_ * fft_len]; };
    const Sample* oldest = x - skip - (partitions_ + 1) * block_len;
    size_t ready = 0;
    for (size_t block = 0; block * block_len < skip + count; ++block) {
        for (; ready < block + partitions_; ++ready) {
            std::copy_n(oldest + ready * block_len, fft_len, input(ready));
            forward_(input(ready), input(ready));
        }
        std::fill(sum.begin(), sum.end(), Sample());
        for (size_t p = 0; p < partitions_; ++p)
            add_product(&spectra_[p * fft_len], input(ready - 1 - p), sum.data());
        inverse_(sum.data(), sum.data());
        const size_t start = block * block_len, end = std::min(start + block_len, skip + count);
        for (size_t n = std::max(start, skip); n < end; ++n)
            y[n - skip] += sum[block_len + n - start];
    }
}

} // namespace gr::isac
