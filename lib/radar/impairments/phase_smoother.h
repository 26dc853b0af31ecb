#pragma once

// Phase noise within a symbol. With p the samples that the fitted channel predicts, the residual r
// is j phase p. So r conj(p) measures the phase in its imaginary part, with the weight |p|^2, and
// holds only noise in its real part. A Wiener smoother for a random walk finds the phase from that.

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

/// Times are in samples. The phase is estimated once in a block, whose length suits the time.
class PhaseSmoother
{
public:
    explicit PhaseSmoother(size_t length);

    /// The caller writes a value for each sample, and then calls `begin`. Only `gain` reads `re`.
    Aligned<float> re, im, weights;

    /// The measurements count by the share of the weights that their sum, `energy`, has. Returns
    /// false if they hold no signal.
    bool begin(float energy, bool has_re);

    /// Stein's estimate: what the phase explains, less twice what the same fit takes from noise.
    /// Times must ascend.
    double gain(double time);

    /// The phase of each sample, less the mean.
    const float* phases(double time);
    /// Of those.
    double variance() const { return variance_; }

private:
    void merge_blocks(double time);
    void smooth(const Aligned<float>& measured, double time);

    size_t length_, padded_, block_ = 1, blocks_ = 0;
    Aligned<float> spare_, room_, phases_;
    float unweighted_ = 0, reliability_ = 0, variance_ = 0;
    bool has_re_ = false;
};

/// exp(j phase) - 1 for small phases, as its real and imaginary part.
template <class Real>
std::pair<Real, Real> modulation(Real phase)
{
    const Real square = phase * phase;
    return {-0.5f * square, phase * (1 - square * (1.f / 6))};
}

} // namespace gr::isac
