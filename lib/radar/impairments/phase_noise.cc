// Phase noise within each symbol of a frame.

#include "phase_smoother.h"
#include "symbol_ops.h"

#include <gnuradio/isac/parallel.h>

#include <numeric>

namespace gr::isac
{
namespace
{

void compare(const Sample* residual, const Sample* predicted, size_t n, float* __restrict re,
             float* __restrict im, float* __restrict weights)
{
    for (size_t i = 0; i < n; ++i) {
        const Sample product = residual[i] * std::conj(predicted[i]);
        re[i] = product.real(), im[i] = product.imag(), weights[i] = squared(predicted[i]);
    }
}

/// Multiplies by scale (exp(j phase) - 1).
void modulate(Sample* samples, const float* __restrict phases, size_t n, float scale)
{
    for (size_t i = 0; i < n; ++i) {
        const auto [re, im] = modulation(phases[i]);
        samples[i] *= Sample(re * scale, im * scale);
    }
}

class PhaseTracker
{
public:
    explicit PhaseTracker(const Symbols& symbols)
        : symbols_(symbols), transform_(symbols.active, symbols.fft_len), row_(symbols.active),
          predicted_(symbols.fft_len), residual_(symbols.fft_len), smoother_(symbols.fft_len)
    {
    }

    /// Measures symbol m. Returns false if it holds no signal.
    bool measure(size_t m)
    {
        const size_t n = symbols_.active, length = symbols_.fft_len;
        const float* w = symbols_.w(m);
        subtract_scaled(symbols_.y(m), 1, symbols_.r(m), n, row_.data());
        const float energy = regress(row_.data(), row_.data(), w, n).energy;
        transform_.to_samples(row_.data(), predicted_.data());
        multiply(symbols_.r(m), w, n, row_.data());
        transform_.to_samples(row_.data(), residual_.data());
        compare(residual_.data(), predicted_.data(), length, smoother_.re.data(),
                smoother_.im.data(), smoother_.weights.data());
        return smoother_.begin(energy * float(length), true);
    }

    double gain(double time) { return smoother_.gain(time); }

    /// Corrects symbol m, which was measured last, and returns the variance of its phase.
    double correct(size_t m, double time)
    {
        const size_t n = symbols_.active, length = symbols_.fft_len;
        modulate(predicted_.data(), smoother_.phases(time), length, 1 / float(length));
        transform_.to_subcarriers(predicted_.data(), row_.data());
        subtract_scaled(symbols_.y(m), 1, row_.data(), n, symbols_.y(m));
        subtract_scaled(symbols_.r(m), 1, row_.data(), n, symbols_.r(m));
        return smoother_.variance();
    }

private:
    const Symbols& symbols_;
    TimeDomain transform_;
    Aligned<Sample> row_, predicted_, residual_;
    PhaseSmoother smoother_;
};

} // namespace

std::vector<double> phase_tracking_gains(const Symbols& symbols, const std::vector<double>& times)
{
    PhaseTracker tracker(symbols);
    std::vector<double> gains(times.size());
    for (size_t m = 0; m < symbols.count; ++m)
        if (tracker.measure(m))
            for (size_t i = 0; i < times.size(); ++i)
                gains[i] += tracker.gain(times[i]);
    return gains;
}

double remove_phase_noise(const Symbols& symbols, double time)
{
    std::vector<double> variances(symbols.count);
    share(symbols.count, grain_for(symbols.active), [&](size_t begin, size_t end) {
        PhaseTracker tracker(symbols);
        for (size_t m = begin; m < end; ++m)
            if (tracker.measure(m))
                variances[m] = tracker.correct(m, time);
    });
    return std::accumulate(variances.begin(), variances.end(), 0.0) / double(symbols.count);
}

} // namespace gr::isac
