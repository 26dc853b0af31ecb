// The part of EchoFit that chooses among the lobes of an ambiguity function.

#include "echo_fit.h"

namespace gr::isac
{
namespace
{

/// Over the noise power. Whatever an echo's SNR, noise makes a wrong lobe fit this much better than
/// the right one no more often than it strays by four standard deviations.
constexpr double sure_gain = 8;
/// The share of an energy that the tables and the interpolation may get wrong.
constexpr double precision = 3e-4;
/// Lower lobes than this are not mistaken for the main one once an echo has been fitted.
constexpr double high_level = 0.45;
constexpr size_t most_hops = 24, most_steps = 4;

} // namespace

/// The top of the lobe around a position, for an echo that stands in for the group. The climb is
/// given up if it could not reach `least_energy`.
EchoFit::Summit EchoFit::summit(const Position& near, const Group& group, double least_energy) const
{
    std::vector<Point> points{model_.point_at(near)};
    for (size_t count = 1;; ++count) {
        const PointModel::Step step = step_from(group, points);
        const Position at = points[0].position;
        const double energy = step.energy[0], longest = std::hypot(step.move[0], step.move[1]);
        if (!std::isfinite(energy + step.gain))
            return {at, 0};
        if (count == most_steps || step.gain < 0.1 * (noise + precision * energy) ||
            energy + 2 * step.gain < least_energy)
            return {at, energy};
        const double share = std::min(0.3 / longest, 1.0);
        points[0] =
            model_.point_at({at.delay + share * step.move[0], at.doppler + share * step.move[1],
                             at.migration + share * step.move[2]});
    }
}

/// Along an axis that repeats, it stays within the period that the map starts.
Position EchoFit::moved(const Position& from, const Ambiguity& by, double times) const
{
    const MapAxis& delays = observation_.delays;
    const double middle = delays.position(-0.5) + delays.period / 2;
    const double delay = middle + delays.fold(from.delay + times * by.delay - middle);
    const double doppler = observation_.dopplers.fold(from.doppler + times * by.doppler);
    return {delay, doppler,
            from.migration + (doppler - from.doppler) * settings_.migration_per_doppler};
}

/// In cells: how far it lies from where targets are taken to be.
double EchoFit::outside(const Position& position) const
{
    const auto beyond = [](const Span& span, double at) {
        return std::max({span.low - at, at - span.high, 0.0});
    };
    return beyond(settings_.delays, position.delay) +
           beyond(settings_.dopplers, observation_.dopplers.fold(position.doppler));
}

/// Two lobes whose energies differ by less than this cannot be told apart.
double EchoFit::undecided(double energy, double misfit) const
{
    return sure_gain * std::max(noise, misfit) + precision * energy;
}

/// Climbs from a high sidelobe, which the map's bins may have favoured, to the main lobe. Of lobes
/// that fit alike it takes one where targets are taken to be, and of equal ones the nearest.
Position EchoFit::unambiguous(const Position& position, const Group& group,
                              double least_level) const
{
    if (settings_.pattern.highest() <= least_level)
        return position;
    const MapAxis& dopplers = observation_.dopplers;
    Summit best = summit(position, group, 0);
    const auto is_better = [&](const Summit& trial) {
        const double gain = trial.energy - best.energy;
        const double closer = outside(best.position) - outside(trial.position);
        if (std::abs(closer) > 0.25)
            return gain >
                   std::copysign(std::min(undecided(best.energy, 0), best.energy / 4), -closer);
        const auto size = [](const Position& at) { return at.delay + std::abs(at.doppler); };
        return std::abs(gain) > precision * best.energy
                   ? gain > 0
                   : size(trial.position) < size(best.position) - 0.5;
    };
    for (size_t hop = 0; hop < most_hops; ++hop) {
        const Position from = best.position;
        bool has_moved = false;
        for (const Ambiguity& ambiguity : settings_.pattern.ambiguities)
            for (double sign : {-1, 1}) {
                const Position near = moved(from, ambiguity, sign);
                if (ambiguity.level <= least_level || !observation_.reaches(near.delay) ||
                    std::abs(near.doppler) > 2 * dopplers.step * double(dopplers.count) + 4)
                    continue;
                if (const Summit trial = summit(near, group, 0.75 * best.energy); is_better(trial))
                    best = trial, has_moved = true;
            }
        if (!has_moved)
            break;
    }
    return best.position;
}

void EchoFit::resolve_ambiguities(double budget)
{
    for (size_t index = 0; index < echoes_.size() && observation_.work < budget; ++index) {
        FittedEcho& echo = echoes_[index];
        if (echo.misfit)
            continue;
        const Position best = unambiguous(echo.point.position, {index}, high_level);
        const auto is_taken = [&](const FittedEcho& other) {
            return model_.distance(best, other.point.position) < 0.6;
        };
        if (std::any_of(echoes_.begin(), echoes_.end(), is_taken))
            continue;
        const FittedEcho before = echo;
        echo.point = model_.point_at(best);
        if (!fit({index}))
            echo = before;
        else
            echo.change = std::max(echo.change, 4 * echo.energy);
    }
}

std::pair<double, double> EchoFit::doubts(size_t index) const
{
    const FittedEcho& echo = echoes_[index];
    const Position& at = echo.point.position;
    const double margin = undecided(echo.energy, echo.misfit);
    double in_delay = 0, in_doppler = 0;
    std::optional<double> own;
    for (const Ambiguity& ambiguity : settings_.pattern.ambiguities)
        for (double sign : {-1, 1})
            // A row of high lobes may go on beyond those that are listed.
            for (double times = sign; std::abs(times) <= most_hops * most_hops; times *= 2) {
                const Position near = moved(at, ambiguity, times);
                // A body is as wide as its nearest lobes, and its variances say so.
                if (echo.energy * (1 - ambiguity.level) > 6 * margin || outside(near) > 0 ||
                    model_.distance(at, near) < (echo.misfit ? vicinity : 0.5))
                    break;
                own = own ? own : summit(at, {index}, 0).energy;
                if (summit(near, {index}, *own - margin).energy < *own - margin)
                    break;
                const double doppler = observation_.dopplers.fold(at.doppler);
                in_delay = std::max(in_delay, std::abs(near.delay - at.delay));
                in_doppler = std::max(in_doppler, std::abs(near.doppler - doppler));
                if (&ambiguity != &settings_.pattern.ambiguities[0])
                    break;
            }
    return {in_delay, in_doppler};
}

} // namespace gr::isac
