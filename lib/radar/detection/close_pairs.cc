// The part of EchoFit that tells two points within a cell from one point, and from a body.

#include "echo_fit.h"

#include <algorithm>
#include <numeric>

namespace gr::isac
{
namespace
{

// Energies over the noise power. Noise has an exponential one at each whole cell from an echo.
/// At the four nearest it exceeds this once in 100, and only then is a pair fitted.
constexpr double suspect_rest = 10;
/// A second point has five real parameters, with which noise gains this once in 1,000.
constexpr double least_gain = 10.3;
/// What a true pair leaves within one cell, and within three, exceeds these once in 300.
constexpr double most_rest_near = 14, most_rest_around = 67;
/// With less, a third part that is 15 dB weaker would not show, so a body could pass for a pair.
constexpr double least_energy = 500;
/// Two such points that cancel leave one fit this much.
constexpr double least_single = 100;
/// Nearly a cell apart, the two brightest parts of a body stand out so far from its others that it
/// takes 38 dB to see those.
constexpr double wide_apart = 0.85, least_wide_energy = 6300;

/// A passband that droops or tilts by 1.3 dB lets a second point explain this share of an echo.
constexpr double least_share = 0.002;
/// A steeper tilt draws the two as near as they may lie, but it takes 9 dB to reach this share.
/// Two that cancel do, whose distance noise may hide.
constexpr double least_share_if_nearest = 0.1;
/// The weaker point's energy over the noise, as CFAR would want it, and over the stronger one's: a
/// radio's own response gives each echo a fainter twin. Two in phase hardly show which is stronger.
constexpr double least_weaker = 30, least_ratio = 0.25, least_ratio_in_phase = 0.01;
constexpr double in_phase = 0.6; ///< In radians
/// The share of the gain that the tables may get wrong.
constexpr double precision = 1e-5;
/// In Doppler cells. Between this and one cell, an echo is entangled with the static ones.
constexpr double still = 0.15;

constexpr size_t most_steps = 25;
constexpr double longest_step = 0.2, least_step_gain = 0.01;

} // namespace

/// Along Doppler there is only the one place, unless that is fitted.
double EchoFit::rest_at(const Position& from, int across, int along) const
{
    if (along && !observation_.fits_doppler)
        return 0;
    return energy_at({from.delay + across, from.doppler + along,
                      from.migration + along * settings_.migration_per_doppler});
}

bool EchoFit::leaves_only_noise(const Position& middle, double level) const
{
    double rest = 0;
    for (int ring = 0; ring <= int(vicinity); ++ring) {
        for (int across = -ring; across <= ring; ++across)
            for (int along = -ring; along <= ring; ++along)
                if (std::max(std::abs(across), std::abs(along)) == ring)
                    rest += rest_at(middle, across, along);
        if (!(rest < level * (ring > 1 ? most_rest_around : most_rest_near)))
            return false;
    }
    return true;
}

/// Where to start two points in place of one: towards what that leaves. None if it leaves noise.
std::vector<Point> EchoFit::halves(size_t index, double level) const
{
    const Position& at = echoes_[index].point.position;
    const double nearer = rest_at(at, -1, 0), farther = rest_at(at, 1, 0);
    const double slower = rest_at(at, 0, -1), faster = rest_at(at, 0, 1);
    const double rest = nearer + farther + slower + faster;
    if (!(rest > std::max(suspect_rest * level, least_share / 2 * echoes_[index].energy)))
        return {};
    double across = std::copysign(std::sqrt((nearer + farther) / rest), farther - nearer);
    double along = std::copysign(std::sqrt((slower + faster) / rest), faster - slower);
    double highest = std::max({nearer, farther, slower, faster});
    for (int column : {-1, 1})
        for (int row : {-1, 1})
            if (const double corner = rest_at(at, column, row); corner > highest)
                highest = corner, across = column * M_SQRT1_2, along = row * M_SQRT1_2;
    // One fit lies between two equal points, near the stronger one, or beside two that cancel.
    std::vector<Point> best;
    double most = 0;
    for (double slope : {along, -along}) {
        const auto towards = [&](double by) {
            return model_.point_at(
                model_.position_at(at.delay + by * across, at.doppler + by * slope));
        };
        for (const auto& [from, to] : {std::pair(-0.25, 0.25), {-0.1, 0.6}, {0.4, 1.0}}) {
            std::vector<Point> points{towards(from), towards(to)};
            if (const double explained = step_from({index}, points).explained; explained > most)
                best = points, most = explained;
        }
        if (std::min(std::abs(across), std::abs(along)) < 0.4) // else either diagonal may be theirs
            break;
    }
    return best;
}

void EchoFit::keep_apart(Point& a, Point& b) const
{
    const double apart = model_.distance(a.position, b.position);
    if (apart >= least_apart || !apart)
        return;
    const double share = (least_apart / apart - 1) / 2;
    const double across = share * observation_.delays.fold(b.position.delay - a.position.delay);
    const double along =
        share * observation_.dopplers.fold(b.position.doppler - a.position.doppler);
    const auto shift = [&](Point& point, double sign) {
        const Position& at = point.position;
        point =
            model_.point_at({at.delay + sign * across, at.doppler + sign * along, at.migration});
    };
    shift(a, -1), shift(b, 1);
}

/// Moves points that stand in for the group to where they explain most. So close together, a whole
/// step may overshoot, and is then halved.
PointModel::Step EchoFit::descend(const Group& group, std::vector<Point>& points) const
{
    PointModel::Step step = step_from(group, points);
    double share = 1;
    for (size_t count = 0; count < most_steps && share * step.gain > least_step_gain * noise;
         ++count) {
        for (double move : step.move)
            share = std::min(share, longest_step / std::abs(move));
        std::vector<Point> moved;
        for (size_t i = 0; i < points.size(); ++i)
            moved.push_back(model_.moved(points[i], step, i, share));
        if (moved.size() == 2)
            keep_apart(moved[0], moved[1]);
        const PointModel::Step next = step_from(group, moved);
        if (next.explained > step.explained - precision * step.explained)
            points = moved, step = next, share = std::min(2 * share, 1.0);
        else
            share /= 2;
    }
    return step;
}

bool EchoFit::is_clear_of_clutter(const Point& point) const
{
    const double speed = std::abs(observation_.dopplers.fold(point.position.doppler));
    return speed > 1 || (speed < still && !observation_.removes_static);
}

/// The group is one echo, or the two that CLEAN has made of it. `level` is the noise there.
void EchoFit::try_pair(Group group, double level)
{
    std::vector<Point> one{echoes_[group[0]].point}, two{one[0], echoes_[group.back()].point};
    if (group.size() == 1 && (two = halves(group[0], level)).empty())
        return;
    const PointModel::Step step = descend(group, two);
    const Position &a = two[0].position, &b = two[1].position;
    const double apart = model_.distance(a, b);
    const double first = model_.energy(two[0]), second = model_.energy(two[1]);
    const double doubt =
        std::sqrt(level * std::accumulate(step.variance.begin(), step.variance.end(), 0.0));
    const double phase = std::arg(two[0].amplitude * std::conj(two[1].amplitude));
    const double ratio = std::abs(phase) < in_phase ? least_ratio_in_phase : least_ratio;
    const bool is_strong =
        first + second > level * (apart - doubt < wide_apart ? least_energy : least_wide_energy) &&
        std::min(first, second) > std::max(ratio * std::max(first, second), least_weaker * level);
    if (!(is_strong && apart < 1 && is_clear_of_clutter(two[0]) && is_clear_of_clutter(two[1])))
        return;
    const double gain = step.explained - descend(group, one).explained;
    const double share = apart > 1.1 * least_apart ? least_share : least_share_if_nearest;
    if (!(gain > std::max(least_gain * level, share * step.explained)))
        return;

    const std::vector<FittedEcho> before = echoes_;
    if (group.size() == 1)
        group.push_back(echoes_.size()), echoes_.emplace_back();
    for (size_t i = 0; i < 2; ++i) {
        FittedEcho& echo = echoes_[group[i]];
        echo.point = two[i];
        echo.energy = step.energy[i];
        echo.change = 4 * std::max({first, second, before[group[0]].energy});
        echo.delay_variance = step.variance[3 * i];
        echo.doppler_variance = step.variance[3 * i + 1];
        echo.least_energy = 0, echo.is_companion = false, echo.is_tested = true;
        echo.pair_energy = step.explained;
    }
    const Position middle{(a.delay + b.delay) / 2,
                          a.doppler + observation_.dopplers.fold(b.doppler - a.doppler) / 2,
                          (a.migration + b.migration) / 2};
    if (!leaves_only_noise(middle, level + precision * gain))
        echoes_ = before;
}

EchoFit::Group EchoFit::neighbours(size_t index) const
{
    Group group{index};
    for (size_t j = 0; j < echoes_.size(); ++j)
        if (j != index &&
            model_.distance(echoes_[index].point.position, echoes_[j].point.position) < vicinity)
            group.push_back(j);
    return group;
}

void EchoFit::resolve_pairs(const Floor& floor)
{
    const Observation& r = observation_;
    // Each echo is tested once. That is not charged, so what is no pair is searched as without it.
    const double work = r.work;
    for (size_t index = 0; index < echoes_.size(); ++index) {
        const FittedEcho& echo = echoes_[index];
        const Position at = echo.point.position;
        if (echo.is_tested || echo.misfit || !r.delays.covers(at.delay) ||
            !is_clear_of_clutter(echo.point))
            continue;
        const long column = std::clamp(r.delays.index(at.delay), 0L, r.delays.count - 1);
        const double level = noise * floor.at(r.index(r.dopplers.index(at.doppler), column));
        if (echo.energy < least_single * level)
            continue;
        const Group group = neighbours(index);
        FittedEcho& other = echoes_[group.back()];
        if (group.size() > 2 || other.misfit || neighbours(group.back()).size() > 2)
            continue;
        echoes_[index].is_tested = other.is_tested = true;
        try_pair(group, level);
    }
    observation_.work = work;
}

bool EchoFit::is_paired(size_t index) const
{
    if (!echoes_[index].pair_energy)
        return false;
    const Group group = neighbours(index);
    return group.size() == 2 && std::all_of(group.begin(), group.end(), [&](size_t j) {
               return echoes_[j].pair_energy && !echoes_[j].misfit;
           });
}

} // namespace gr::isac
