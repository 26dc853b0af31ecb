// The clean-up in one pass, for faults that are already known. Spectra here have the FFT's order.

#include "amplifier.h"
#include "phase_smoother.h"
#include "vector_ops.h"

#include <gnuradio/isac/parallel.h>

#include <algorithm>
#include <optional>

namespace gr::isac
{
namespace
{

/// A run first goes backwards through this many of its symbols, to find the channel at its start.
constexpr size_t warm_up_len = 5;
constexpr size_t shortest_run = 64;

/// `out` may be `x`.
void add_image(const Sample* x, size_t n, Sample gain, Sample* out)
{
    for (size_t i = 0; i < n; i += Samples::size)
        (Samples::load(x + i) + Samples::load(x + i).conj() * gain).store(out + i);
}

/// What is known of a vector of subcarriers, and their sums for the row under way.
struct Bins {
    size_t first;
    Floats regularisation; ///< Infinite in the guard band
    Samples channel;
    Samples echo{};
    Floats power{};
};

/// Takes successive symbols. Its channel is a normalised LMS filter for each subcarrier.
class Corrector
{
public:
    Corrector(const FrameSamples& frame, const Compensation& compensation)
        : frame_(frame), known_(compensation), n_(frame.fft_len), below_(frame.active / 2),
          forward_(planned(n_, Fft::forward)), inverse_(planned(n_, Fft::inverse)), smoother_(n_),
          x_(n_), y_(n_), predicted_(n_), guarded_(n_)
    {
        Polynomial polynomial{compensation.linear};
        std::copy_n(compensation.terms, Distortion::amplifier_terms, polynomial.begin() + 1);
        if (polynomial != Polynomial{})
            amplifier_.emplace(n_, float(n_) / (compensation.power * float(frame.active)),
                               polynomial);
        // The transforms are unscaled, so a cell has n times the power that the compensation knows.
        std::vector<float> regularisation(n_, HUGE_VALF);
        for (size_t k = 0; k < frame.active; ++k) {
            const size_t bin = (k + n_ - below_) % n_;
            y_[bin] = compensation.response[k];
            regularisation[bin] =
                (compensation.spectrum[k] + 1e-3f * compensation.power) * float(n_);
        }
        for (size_t i = 0; i < n_; i += Samples::size)
            if (i < frame.active - below_ || i + Samples::size > n_ - below_)
                bins_.push_back({i, Samples::load(&regularisation[i]), Samples::load(&y_[i])});
    }

    /// Adds symbol m to the row, and returns the energy that the prediction left.
    float add(size_t m)
    {
        const size_t length = n_ + frame_.cp_len;
        const size_t start = m * length + frame_.cp_len - frame_.advance;
        transform_sent(frame_.sent + start, frame_.received + start + length);
        const Sample* received = frame_.received + start;
        if (const Sample image = known_.terms[Distortion::receive_image]; image != 0.f)
            add_image(received, n_, -image, y_.data()), received = y_.data();
        const Sample* upcoming = frame_.sent + start + length;
        if (known_.time)
            return update(transform_without_phase_noise(received, upcoming));
        (*forward_)(received, y_.data(), upcoming);
        return update(gain_of_spectrum());
    }

    void clear_row()
    {
        for (Bins& bins : bins_)
            bins.echo = Samples{}, bins.power = Floats{};
        phases_ = 0;
    }

    /// The row has the mean phase of its `count` symbols.
    void write_row(size_t count, const Sample* correction, float* row)
    {
        const Sample scale = std::polar(1 / float(n_), float(phases_ / double(count)));
        float *const re = reinterpret_cast<float*>(x_.data()), *const im = re + n_;
        float* const power = reinterpret_cast<float*>(y_.data());
        for (const Bins& bins : bins_) {
            const Samples echo = bins.echo * scale;
            Samples::store(echo.re, re + bins.first), Samples::store(echo.im, im + bins.first);
            Samples::store(bins.power * (1 / float(n_)), power + bins.first);
        }
        const size_t active = frame_.active;
        const auto write = [&](size_t k, size_t bin, size_t length) {
            const float* factors = reinterpret_cast<const float*>(correction + k);
#pragma omp simd
            for (size_t i = 0; i < length; ++i) {
                const float a = re[bin + i], b = im[bin + i];
                row[k + i] = a * factors[2 * i] - b * factors[2 * i + 1];
                row[active + k + i] = a * factors[2 * i + 1] + b * factors[2 * i];
                row[2 * active + k + i] = power[bin + i];
            }
        };
        write(0, n_ - below_, below_), write(below_, 0, active - below_);
    }

private:
    /// Sets x to the spectrum of what the transmitter made of the symbol.
    void transform_sent(const Sample* samples, const Sample* upcoming)
    {
        if (amplifier_)
            (*amplifier_)(samples, x_.data()), samples = x_.data();
        if (const Sample image = known_.terms[Distortion::transmit_image]; image != 0.f)
            add_image(samples, n_, image, x_.data()), samples = x_.data();
        (*forward_)(samples, x_.data(), upcoming);
    }

    /// Returns the gain that the predicted channel has in this symbol.
    Sample transform_without_phase_noise(const Sample* received, const Sample* upcoming)
    {
        const Sample* const x = x_.data();
        Sample* const guarded = guarded_.data();
        const float scale = 1 / float(n_);
        for (const Bins& bins : bins_)
            (bins.channel * Samples::load(x + bins.first) * scale).store(guarded + bins.first);
        Sample* const predicted = predicted_.data();
        (*inverse_)(guarded_.data(), predicted, upcoming);
        Samples products{};
        Floats weights{};
        float *const im = smoother_.im.data(), *const all_weights = smoother_.weights.data();
        for (size_t i = 0, n = n_; i < n; i += Samples::size) {
            const Samples p = Samples::load(predicted + i);
            const Samples product = (Samples::load(received + i) - p) * p.conj();
            Samples::store(product.im, im + i), Samples::store(p.squared(), all_weights + i);
            products = products + product, weights += p.squared();
        }
        const float energy = Samples::total(weights);
        if (!smoother_.begin(energy, false)) {
            (*forward_)(received, y_.data());
            return 1;
        }
        const float* phases = smoother_.phases(known_.time);
        Sample* const corrected = y_.data();
        for (size_t i = 0, n = n_; i < n; i += Samples::size) {
            const auto [re, turn] = modulation(Samples::load(phases + i));
            (Samples::load(received + i) - Samples::load(predicted + i) * Samples{re, turn})
                .store(corrected + i);
        }
        (*forward_)(corrected, corrected, upcoming);
        return 1.f + products.total() / energy;
    }

    Sample gain_of_spectrum() const
    {
        Samples products{};
        Floats weights{};
        for (const Bins& bins : bins_) {
            const Samples p = bins.channel * Samples::load(&x_[bins.first]);
            products = products + (Samples::load(&y_[bins.first]) - p) * p.conj();
            weights += p.squared();
        }
        const float energy = Samples::total(weights);
        return energy > 0 ? 1.f + products.total() / energy : 1;
    }

    float update(Sample gain)
    {
        phase_ += known_.time ? std::arg(gain) : 0, phases_ += phase_;
        const Sample back = std::polar(1.f, -float(phase_));
        const Sample *const xs = x_.data(), *const ys = y_.data();
        Floats left{};
        for (Bins& bins : bins_) {
            const Samples x = Samples::load(xs + bins.first), y = Samples::load(ys + bins.first);
            const Samples channel = bins.channel * gain;
            const Samples error = y - channel * x;
            const Floats power = x.squared();
            bins.channel = channel + error * x.conj() * (1 / (power + bins.regularisation));
            bins.echo = bins.echo + y * x.conj() * back, bins.power += power;
            left += bins.regularisation < HUGE_VALF ? error.squared() : 0;
        }
        return Samples::total(left) / float(n_);
    }

    const FrameSamples& frame_;
    const Compensation& known_;
    const size_t n_, below_;
    const std::shared_ptr<const Fft> forward_, inverse_;
    PhaseSmoother smoother_;
    Aligned<Sample> x_, y_, predicted_;
    Aligned<Sample> guarded_; ///< Its guard band stays 0
    Aligned<Bins> bins_;
    std::optional<Amplifier> amplifier_;
    double phase_ = 0, phases_ = 0; ///< The latest symbol's, and their sum over the row
};

} // namespace

std::vector<double> compensate(const FrameSamples& samples, const Compensation& compensation,
                               const Sample* correction, size_t group, float* grid)
{
    const size_t rows = samples.count / group, row_len = EchoGrid::planes * samples.active;
    const size_t runs = rows > 1 && samples.count >= 2 * shortest_run ? 2 : 1; // in a frame
    std::vector<double> energies(samples.frames * runs), powers(samples.frames);
    share(energies.size(), 1, [&](size_t run, size_t) {
        const size_t begin = run * rows / runs, end = (run + 1) * rows / runs;
        Corrector corrector(samples, compensation);
        for (size_t m = std::min(begin * group + warm_up_len, end * group - 1); m > begin * group;)
            corrector.add(m--);
        double energy = 0;
        for (size_t row = begin; row < end; ++row) {
            corrector.clear_row();
            for (size_t m = row * group; m < (row + 1) * group; ++m)
                energy += corrector.add(m);
            corrector.write_row(group, correction, grid + row * row_len);
        }
        energies[run] = energy;
    });
    for (size_t run = 0; run < energies.size(); ++run)
        powers[run / runs] += energies[run] / double(samples.count * samples.active);
    return powers;
}

} // namespace gr::isac
