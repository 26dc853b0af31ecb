// The clean-up of short bursts in one pass, for all antennas. Spectra here have the FFT's order.

#include "amplifier.h"
#include "vector_ops.h"

#include <gnuradio/isac/parallel.h>

#include <limits>
#include <optional>

namespace gr::isac
{
namespace
{

/// Sums over symbols, for a vector of subcarriers. The error is what the static channel leaves.
struct Sums {
    Samples errors{}; ///< Of the error times conj(x), without each symbol's gain
    Samples gains{};  ///< Of that gain, less 1, times |x|^2
    Floats power{};
};

/// The vectors of a spectrum that hold active subcarriers.
struct Band {
    explicit Band(const FrameSamples& frame)
        : n(frame.fft_len), active(frame.active), below(active / 2)
    {
        std::vector<float> ones(n);
        for (size_t k = 0; k < active; ++k)
            ones[bin_of(k)] = 1;
        for (size_t i = 0; i < n; i += Samples::size)
            if (i < active - below || i + Samples::size > n - below)
                firsts.push_back(i), is_active.push_back(Samples::load(&ones[i]));
    }

    size_t bin_of(size_t k) const { return k < below ? k + n - below : k - below; }

    /// From a value for each active subcarrier.
    Aligned<Samples> vectors_of(const Sample* values) const
    {
        Aligned<Sample> bins(n);
        for (size_t k = 0; k < active; ++k)
            bins[bin_of(k)] = values[k];
        Aligned<Samples> vectors;
        for (size_t first : firsts)
            vectors.push_back(Samples::load(&bins[first]));
        return vectors;
    }

    const size_t n, active, below;
    std::vector<size_t> firsts;
    Aligned<Floats> is_active;
};

class BurstCorrector
{
public:
    BurstCorrector(const FrameSamples& frames, const BurstCompensation& known,
                   const Sample* correction)
        : frames_(frames), band_(frames), width_(band_.firsts.size()),
          forward_(planned(band_.n, Fft::forward)), correction_(band_.vectors_of(correction)),
          sent_(frames.count * width_), errors_(width_), row_(width_), frame_(width_),
          bins_(band_.n), planes_(3 * band_.n), aligns_phases_(known.aligns_phases)
    {
        Polynomial polynomial{known.linear};
        std::copy_n(known.terms, Distortion::amplifier_terms, polynomial.begin() + 1);
        if (polynomial != Polynomial{})
            amplifier_.emplace(band_.n, float(band_.n) / (known.power * float(band_.active)),
                               polynomial);
    }

    const Band& band() const { return band_; }

    /// Keeps the spectra of what the transmitter made of a frame.
    void send(size_t frame)
    {
        for (size_t m = 0; m < frames_.count; ++m) {
            const Sample* samples = window(frames_.sent, frame, m);
            const Sample* const upcoming = samples + band_.n + frames_.cp_len;
            if (amplifier_)
                (*amplifier_)(samples, bins_.data()), samples = bins_.data();
            (*forward_)(samples, bins_.data(), upcoming);
            Samples* const x = &sent_[m * width_];
            for (size_t i = 0; i < width_; ++i)
                x[i] = Samples::load(&bins_[band_.firsts[i]]);
        }
    }

    /// Writes an antenna's rows for that frame, and returns the power that the fit leaves in a
    /// cell.
    float receive(const Sample* received, size_t frame, const Samples* response, size_t group,
                  float* rows)
    {
        std::fill(frame_.begin(), frame_.end(), Sums{});
        Floats left{}, power{};
        for (size_t m = 0; m < frames_.count; rows += 3 * band_.active) {
            std::fill(row_.begin(), row_.end(), Sums{});
            Sample products = 0;
            float energies = 0;
            for (const size_t end = m + group; m < end; ++m) {
                const Sample* const samples = window(received, frame, m);
                (*forward_)(samples, bins_.data(), samples + band_.n + frames_.cp_len);
                const auto [product, energy] = compare(&sent_[m * width_], response);
                left += add(&sent_[m * width_], response, energy > 0 ? product / energy : 0);
                products += product, energies += energy;
            }
            write_row(response, energies > 0 ? products / energies : 0, rows);
        }
        for (const Sums& sums : frame_) {
            const Floats divisor = sums.power > 0 ? sums.power : 1;
            left -= sums.errors.squared() / divisor, power += sums.power;
        }
        if (!(Samples::total(power) > 0))
            return std::numeric_limits<float>::quiet_NaN();
        return Samples::total(left) / float(band_.n * (frames_.count - 1) * (band_.active - 1));
    }

private:
    const Sample* window(const Sample* samples, size_t frame, size_t m) const
    {
        const size_t symbol = frame * frames_.count + m;
        return samples + symbol * (band_.n + frames_.cp_len) + frames_.cp_len - frames_.advance;
    }

    /// Keeps the symbol's errors. Returns their product with the static echo, and that one's
    /// energy.
    std::pair<Sample, float> compare(const Samples* __restrict x,
                                     const Samples* __restrict response)
    {
        Samples* __restrict const errors = errors_.data();
        Samples products{};
        Floats energies{};
        for (size_t i = 0; i < width_; ++i) {
            const Samples echo = response[i] * x[i];
            errors[i] = Samples::load(&bins_[band_.firsts[i]]) * band_.is_active[i] - echo;
            products = products + errors[i] * echo.conj(), energies += echo.squared();
        }
        return {products.total(), Samples::total(energies)};
    }

    /// Returns the energy of the errors, less what the symbol's gain explains.
    Floats add(const Samples* __restrict x, const Samples* __restrict response, Sample gain)
    {
        Sums* __restrict const row = row_.data();
        Floats left{};
        for (size_t i = 0; i < width_; ++i) {
            const Samples error = errors_[i] - response[i] * x[i] * gain;
            const Floats power = x[i].squared();
            row[i].errors = row[i].errors + error * x[i].conj(), row[i].power += power;
            row[i].gains = row[i].gains + Samples::all(gain) * power;
            left += error.squared();
        }
        return left;
    }

    void write_row(const Samples* response, Sample mean_gain, float* row)
    {
        const size_t n = band_.n, active = band_.active, below = band_.below;
        const float scale = 1 / float(n);
        for (size_t i = 0; i < width_; ++i) {
            const Sums& sums = row_[i];
            Samples gains = aligns_phases_ ? Samples::all(mean_gain) * sums.power : sums.gains;
            gains.re += sums.power;
            const Samples echo = (sums.errors + response[i] * gains) * correction_[i] * scale;
            float* const cells = &planes_[band_.firsts[i]];
            Samples::store(echo.re, cells), Samples::store(echo.im, cells + n);
            Samples::store(sums.power * scale, cells + 2 * n);
            frame_[i].errors = frame_[i].errors + sums.errors, frame_[i].power += sums.power;
        }
        for (size_t plane = 0; plane < 3; ++plane) {
            std::copy_n(&planes_[plane * n + n - below], below, row + plane * active);
            std::copy_n(&planes_[plane * n], active - below, row + plane * active + below);
        }
    }

    const FrameSamples& frames_;
    const Band band_;
    const size_t width_;
    const std::shared_ptr<const Fft> forward_;
    const Aligned<Samples> correction_;
    Aligned<Samples> sent_, errors_;
    Aligned<Sums> row_, frame_;
    Aligned<Sample> bins_;
    Aligned<float> planes_;
    const bool aligns_phases_;
    std::optional<Amplifier> amplifier_;
};

} // namespace

void compensate_bursts(const FrameSamples& frames, const std::vector<BurstEchoes>& antennas,
                       const BurstCompensation& compensation, const Sample* correction,
                       size_t group)
{
    const size_t floats = frames.count / group * 3 * frames.active;
    const size_t samples = frames.count * frames.fft_len * (antennas.size() + 1);
    share(frames.frames, grain_for(samples / 8), [&](size_t begin, size_t end) {
        BurstCorrector corrector(frames, compensation, correction);
        std::vector<Aligned<Samples>> responses;
        for (const BurstEchoes& antenna : antennas)
            responses.push_back(corrector.band().vectors_of(antenna.response));
        for (size_t frame = begin; frame < end; ++frame) {
            corrector.send(frame);
            for (size_t a = 0; a < antennas.size(); ++a)
                antennas[a].powers[frame] =
                    corrector.receive(antennas[a].received, frame, responses[a].data(), group,
                                      antennas[a].grid + frame * floats);
        }
    });
}

} // namespace gr::isac
