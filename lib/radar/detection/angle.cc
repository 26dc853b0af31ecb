#include <gnuradio/isac/radar/detection/angle.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <stdexcept>

namespace gr::isac
{
namespace
{

using Complex = std::complex<double>;

/// A direction must have this share of its energy apart from the others, or the amplitudes of two
/// that nearly coincide would grow without bound.
constexpr double least_independence = 0.25;
constexpr size_t most_directions = 8;
constexpr int most_sweeps = 20, refinements = 3;
/// In steps of the scan.
constexpr double settled = 3e-3;

void add_weighted(const float* row, Sample weight, size_t n, float* __restrict sums)
{
    for (size_t k = 0; k < n; ++k) {
        sums[k] += weight.real() * row[k] - weight.imag() * row[n + k];
        sums[n + k] += weight.real() * row[n + k] + weight.imag() * row[k];
    }
}

template <class Phasors>
Complex inner_product(const Phasors& a, const Phasors& b, size_t n)
{
    Complex sum = 0;
    for (size_t i = 0; i < n; ++i)
        sum += std::conj(a[i]) * b[i];
    return sum;
}

double energy(Complex value)
{
    return value.real() * value.real() + value.imag() * value.imag();
}

size_t scan_len(double field, double step)
{
    if (!(step > 0 && field >= step / 2 && field / step < 1e6))
        throw std::invalid_argument("a direction needs a finite scan");
    return size_t(std::ceil(2 * field / step - 0.5));
}

/// The cycles by which each antenna turns against the middle, from one sine of a scan to the next.
Sampling in_cycles(std::vector<double> positions, double step)
{
    if (positions.size() < 2)
        throw std::invalid_argument("a direction needs two antennas");
    const auto [low, high] = std::minmax_element(positions.begin(), positions.end());
    const double middle = (*low + *high) / 2;
    for (double& position : positions)
        position = (position - middle) * step;
    return Sampling(std::move(positions), 1);
}

} // namespace

void form_beam(const EchoGrid& first, const Sample* weights, size_t antennas, float* out)
{
    const size_t n = first.active;
    for (size_t m = 0; m < first.rows; ++m) {
        float* sums = out + m * EchoGrid::planes * n;
        std::fill_n(sums, 2 * n, 0);
        std::copy_n(first.row(m) + 2 * n, n, sums + 2 * n);
        for (size_t antenna = 0; antenna < antennas; ++antenna)
            add_weighted(first.row(antenna * first.rows + m), weights[antenna], n, sums);
    }
}

/// A snapshot against some directions, by Gram and Schmidt's method.
struct DirectionFit::Projection {
    size_t count = 0;
    std::array<Phasors, most_directions> basis;
    Complex triangle[most_directions][most_directions], parts[most_directions];
    Phasors residual;
};

DirectionFit::DirectionFit(std::vector<double> positions, double field, double step)
    : positions_(std::move(positions)), field_(field), step_(step), count_(scan_len(field, step)),
      transform_(in_cycles(positions_, step), 1, 0, count_), room_(transform_), bins_(count_)
{
    steer(step / 2 - field, first_);
}

void DirectionFit::steer(double sine, Phasors& phasors) const
{
    phasors.resize(positions_.size());
    for (size_t i = 0; i < positions_.size(); ++i)
        phasors[i] = std::polar(1.0, 2 * M_PI * positions_[i] * sine);
}

/// Adds the energy of the values along each direction of the scan, times the weight.
void DirectionFit::add_scan(const Phasors& values, float weight, std::vector<float>& sums)
{
    const auto write = [&](size_t first, size_t n, Sample* to) {
        for (size_t i = first; i < first + n; ++i)
            *to++ = Sample(std::conj(values[i]) * first_[i]);
    };
    transform_(write, room_, bins_.data());
    for (size_t k = 0; k < count_; ++k)
        sums[k] += weight * float(energy(bins_[k]));
}

DirectionFit::Projection DirectionFit::project(const Phasors& snapshot,
                                               const std::vector<double>& sines) const
{
    const size_t n = positions_.size();
    const auto take_out = [n](const Phasors& unit, Phasors& from) {
        const Complex part = inner_product(unit, from, n);
        for (size_t i = 0; i < n; ++i)
            from[i] -= part * unit[i];
        return part;
    };
    Projection p;
    p.residual = snapshot;
    for (double sine : sines) {
        const size_t k = p.count++;
        Phasors& unit = p.basis[k];
        steer(sine, unit);
        for (size_t j = 0; j < k; ++j)
            p.triangle[j][k] = take_out(p.basis[j], unit);
        const double length = std::sqrt(inner_product(unit, unit, n).real()) + 1e-12;
        for (Complex& value : unit)
            value /= length;
        p.triangle[k][k] = length;
        p.parts[k] = take_out(unit, p.residual);
    }
    return p;
}

/// The direction that explains most of what the others leave.
double DirectionFit::best_sine(const Projection& others)
{
    const size_t n = positions_.size();
    const auto explained = [&](double sine) {
        Phasors& phasors = trial_;
        steer(sine, phasors);
        double own = double(n);
        for (size_t j = 0; j < others.count; ++j)
            own -= energy(inner_product(others.basis[j], phasors, n));
        return energy(inner_product(phasors, others.residual, n)) /
               std::max(own, least_independence * double(n));
    };
    along_.assign(count_, 0), own_.assign(count_, float(n));
    add_scan(others.residual, 1, along_);
    for (size_t j = 0; j < others.count; ++j)
        add_scan(others.basis[j], -1, own_);
    double sine = 0, peak = -1;
    for (size_t k = 0; k < count_; ++k)
        if (const double merit =
                along_[k] / std::max<double>(own_[k], least_independence * double(n));
            merit > peak)
            sine = (double(k) + 0.5) * step_ - field_, peak = merit;

    double step = step_;
    for (int round = 0; round < refinements; ++round, step /= 4) {
        const double below = explained(sine - step), at = explained(sine),
                     above = explained(sine + step);
        if (const double curvature = 2 * at - below - above; curvature > 0)
            sine += step * std::clamp((above - below) / (2 * curvature), -1.0, 1.0);
    }
    return std::clamp(sine, -field_, field_);
}

DirectionFit::Result DirectionFit::operator()(const Sample* values, double least)
{
    const size_t n = positions_.size();
    // In any unit, the scan must stay within single precision.
    Phasors snapshot(values, values + n);
    const double scale = std::sqrt(inner_product(snapshot, snapshot, n).real()) + 1e-150;
    for (Complex& value : snapshot)
        value /= scale;
    least /= scale * scale;
    const auto left = [n](const Projection& p) {
        return inner_product(p.residual, p.residual, n).real();
    };

    std::vector<double> sines;
    Projection fit = project(snapshot, sines);
    while (sines.empty() ||
           (sines.size() < std::min(n / 2, most_directions) && left(fit) > least)) {
        std::vector<double> trial = sines;
        trial.push_back(best_sine(fit));
        for (int sweep = 0; sweep < most_sweeps && trial.size() > 1; ++sweep) {
            double moved = 0;
            for (size_t turn = 0; turn < trial.size(); ++turn) {
                const double before = trial.front();
                trial.erase(trial.begin());
                trial.push_back(best_sine(project(snapshot, trial)));
                moved = std::max(moved, std::abs(trial.back() - before));
            }
            if (moved < settled * step_)
                break;
        }
        const Projection better = project(snapshot, trial);
        bool is_distinct = true;
        for (size_t k = 0; k < trial.size(); ++k)
            is_distinct &= energy(better.triangle[k][k]) > least_independence / 2 * double(n);
        if (!sines.empty() && !(is_distinct && left(fit) - left(better) > least))
            break;
        sines = trial, fit = better;
    }

    Result result{std::vector<Direction>(sines.size()), left(fit) * scale * scale};
    for (size_t k = sines.size(); k--;) {
        Complex amplitude = fit.parts[k] * scale;
        for (size_t j = k + 1; j < sines.size(); ++j)
            amplitude -= fit.triangle[k][j] * result.directions[j].amplitude;
        result.directions[k] = {sines[k], amplitude / fit.triangle[k][k]};
    }
    return result;
}

} // namespace gr::isac
