#include "vector_ops.h"

#include <gnuradio/isac/link/channel/tracking.h>
#include <gnuradio/isac/link/stream.h>

#include <algorithm>
#include <cmath>

namespace gr::isac
{
namespace
{

constexpr double max_drift = two_pi * 225e-6; // about 200 ppm

/// A row's pilots summed: as they are, and weighted by their offsets from the band's centre.
struct RowSum {
    Sample plain, weighted;
};

RowSum sum_row(const Sample* values, const Sample* weights, const float* offsets, size_t n)
{
    const float* x = reinterpret_cast<const float*>(values);
    const float* w = reinterpret_cast<const float*>(weights);
    float a = 0, b = 0, c = 0, d = 0;
#pragma omp simd reduction(+ : a, b, c, d)
    for (size_t i = 0; i < n; ++i) {
        const float real = x[2 * i] * w[2 * i] - x[2 * i + 1] * w[2 * i + 1];
        const float imag = x[2 * i] * w[2 * i + 1] + x[2 * i + 1] * w[2 * i];
        a += real;
        b += imag;
        c += real * offsets[i];
        d += imag * offsets[i];
    }
    return {{a, b}, {c, d}};
}

/// The received pilots, side by side with their own values divided out.
class Tracker
{
public:
    Tracker(const Sample* grid, const Pilots& pilots, const Sample* sounded)
        : p_(pilots), values_(p_.rows * p_.per_row), matched_(p_.period * p_.per_row),
          offsets_(matched_.size()), energies_(matched_.size())
    {
        for (size_t n = 0; n < p_.rows; ++n, grid += p_.width) {
            const size_t slot = n % p_.period * p_.per_row, first = n * p_.per_row;
            for (size_t j = 0; j < p_.per_row; ++j) {
                values_[first + j] = grid[p_.columns[slot + j]] * p_.inverses[first + j];
                energies_[slot + j] += squared(values_[first + j]);
            }
        }
        double total = 1e-30, moment = 0, inertia = 0;
        for (size_t slot = 0; slot < matched_.size(); ++slot) {
            const double column = p_.columns[slot];
            matched_[slot] = std::conj(sounded[p_.columns[slot]]);
            const double weight = std::sqrt(double(energies_[slot]) * squared(matched_[slot]));
            total += weight;
            moment += weight * column;
            inertia += weight * column * column;
        }
        centre_ = moment / total;
        spread_ = inertia / total - centre_ * centre_;
        for (size_t slot = 0; slot < offsets_.size(); ++slot)
            offsets_[slot] = p_.columns[slot] - centre_;
    }

    /// The best of drifts 0.7 radians apart at the band's edge, on the first rows. Pilots at the
    /// edges alone fit several almost alike, so the smaller are favoured.
    double rough_drift(size_t first_rows) const
    {
        const int steps = max_drift * p_.width / 2 * time(first_rows - 1) / 0.7;
        double best = 0, best_fit = 0;
        for (int i = -steps; i <= steps; ++i) {
            const double share = double(i) / std::max(steps, 1);
            double fit = 0;
            for (const RowSum& sum : sums(max_drift * share, first_rows))
                fit += squared(sum.plain) * (1 - 0.3 * share * share);
            if (fit > best_fit)
                best = max_drift * share, best_fit = fit;
        }
        return best;
    }

    /// One Gauss-Newton step towards the drift at which the first `count` rows add up best.
    double refine(double drift, size_t count) const
    {
        double slope = 0, curvature = 0;
        size_t n = 0;
        for (const RowSum& sum : sums(drift, count)) {
            const double t = time(n++);
            slope += t * (sum.weighted * std::conj(sum.plain)).imag();
            curvature += t * t * squared(sum.plain) * spread_;
        }
        return curvature > 0 ? drift + slope / curvature : drift;
    }

    std::vector<RowSum> sums(double drift, size_t count) const
    {
        std::vector<RowSum> result(count);
        each_row(drift, count, matched_, [&](size_t n, size_t slot, const Sample* weights) {
            result[n] = sum_row(&values_[n * p_.per_row], weights, &offsets_[slot], p_.per_row);
        });
        return result;
    }

    void average(Clocks& clocks) const
    {
        Aligned<Sample> totals(matched_.size()), ones(matched_.size(), 1);
        each_row(clocks.drift, p_.rows, ones, [&](size_t n, size_t slot, const Sample* weights) {
            const auto add = [back = std::conj(clocks.phases[n])](auto sum, auto x, auto weight) {
                return sum + x * weight * back;
            };
            map_samples(p_.per_row, &totals[slot], add, &totals[slot], &values_[n * p_.per_row],
                        weights);
        });
        clocks.means.resize(p_.width);
        clocks.powers.resize(p_.width);
        for (size_t slot = 0; slot < totals.size(); ++slot) {
            const float visits = (p_.rows - slot / p_.per_row + p_.period - 1) / p_.period;
            clocks.means[p_.columns[slot]] = totals[slot] / visits;
            clocks.powers[p_.columns[slot]] = energies_[slot] / visits;
        }
    }

private:
    double time(size_t row) const { return p_.first_time + row; }

    /// Calls visit(row, its first slot, `base` turned back by the drift) for the first rows.
    template <class Visit>
    void each_row(double drift, size_t count, const Aligned<Sample>& base, Visit visit) const
    {
        const size_t slots = std::min(count, p_.period) * p_.per_row;
        const auto rotation = [&](size_t slot, double symbols) {
            const double subcarrier = double(p_.columns[slot]) - double(p_.width / 2);
            return std::polar(1.0f, float(-drift * subcarrier * symbols));
        };
        Aligned<Sample> weights(slots), steps(count > p_.period ? slots : 0);
        for (size_t slot = 0; slot < slots; ++slot)
            weights[slot] = base[slot] * rotation(slot, time(slot / p_.per_row));
        for (size_t slot = 0; slot < steps.size(); ++slot)
            steps[slot] = rotation(slot, p_.period);
        for (size_t n = 0; n < count; ++n) {
            const size_t slot = n % p_.period * p_.per_row;
            if (n > 0 && slot == 0)
                multiply(weights.data(), steps.data(), slots, weights.data());
            visit(n, slot, &weights[slot]);
        }
    }

    const Pilots& p_;
    Aligned<Sample> values_, matched_;
    std::vector<float> offsets_, energies_;
    double centre_, spread_;
};

/// The peak of the rows' periodogram, in radians a row. If only some rows have pilots with power,
/// it has aliases, so the smaller turns are favoured.
double steady_turn(const std::vector<RowSum>& sums)
{
    const size_t size = fast_length(8 * sums.size());
    Aligned<Sample> spectrum(size);
    std::transform(sums.begin(), sums.end(), spectrum.begin(), [](RowSum s) { return s.plain; });
    (*planned(size, Fft::forward))(spectrum.data(), spectrum.data());
    float best = 0, best_fit = 0;
    for (size_t i = 0; i < size; ++i) {
        const float turn = float(two_pi) * (float(i) / size - (2 * i > size));
        const float fit = squared(spectrum[i]) * (1 - 0.05f * turn * turn);
        if (fit > best_fit)
            best = turn, best_fit = fit;
    }
    return best;
}

/// The rows' phases, smoothed around a steady turn.
void follow_phase(const std::vector<RowSum>& sums, size_t smoothing, Clocks& clocks)
{
    const size_t rows = sums.size();
    const double step = steady_turn(sums);
    const Aligned<Sample> ramp = phase_ramp(step, rows);
    std::vector<std::complex<double>> running(rows + 1);
    for (size_t n = 0; n < rows; ++n)
        running[n + 1] = running[n] + std::complex<double>(sums[n].plain * std::conj(ramp[n]));

    double angle = 0, slope = 0, inertia = 1e-30;
    for (size_t n = 0; n < rows; ++n) {
        const size_t first = n - std::min(n, smoothing), end = std::min(n + smoothing + 1, rows);
        angle += std::remainder(std::arg(running[end] - running[first]) - angle, two_pi);
        clocks.phases.push_back(std::polar(1.0f, float(angle)) * ramp[n]);
        const double centred = n - (rows - 1) / 2.0;
        slope += centred * angle;
        inertia += centred * centred;
    }
    clocks.phase_step = step + slope / inertia;
}

} // namespace

Clocks track_clocks(const Sample* grid, const Pilots& pilots, const Sample* sounded,
                    size_t first_rows, size_t smoothing)
{
    const Tracker tracker(grid, pilots, sounded);
    Clocks clocks{};
    first_rows = std::clamp<size_t>(first_rows, 1, pilots.rows);
    clocks.drift = tracker.rough_drift(first_rows);
    // Ever more rows, so that each step starts within a fraction of a cycle.
    for (size_t count = first_rows; count < pilots.rows; count *= 2)
        clocks.drift = tracker.refine(clocks.drift, count);
    for (int step = 0; step < 3; ++step) // noise shortens the steps
        clocks.drift = tracker.refine(clocks.drift, pilots.rows);
    follow_phase(tracker.sums(clocks.drift, pilots.rows), smoothing, clocks);
    tracker.average(clocks);
    return clocks;
}

} // namespace gr::isac
