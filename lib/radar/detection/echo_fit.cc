#include "echo_fit.h"

#include <algorithm>

namespace gr::isac
{
namespace
{

// Distances in resolution cells: within which echoes are fitted jointly, and below which two points
// are taken for one body, unless they have passed the test for a pair.
constexpr double neighbourhood = 2.5, least_distance = 0.6;
constexpr size_t most_companions = 2;
constexpr size_t most_steps = 10, most_sweeps = 3, slow_steps = 3;
constexpr double longest_step = 0.4, most_growth = 10;
// Over the noise power: what a step must gain, and what a new fit of an echo must.
constexpr double least_step_gain = 0.002, least_fit_gain = 0.02;
/// The share of a change's energy that the tables and the interpolation get wrong.
constexpr double precision = 1e-8;

/// The work of one projection, besides the observation's own: for each other echo, and in any case.
constexpr double echo_work = 300, step_work = 20'000;

/// A new echo is always subtracted, or its peak would be found again.
bool is_due(const FittedEcho& echo, double least)
{
    return !echo.subtracted || echo.change > least;
}

Point negated(Point point)
{
    point.amplitude = -point.amplitude;
    return point;
}

} // namespace

EchoFit::EchoFit(Observation& observation, const SearchSettings& settings)
    : observation_(observation), settings_(settings), model_(observation, settings)
{
}

/// The projection of what is left once all echoes but the group's are subtracted.
Projection EchoFit::project(const Point& point, const Group& group) const
{
    observation_.work += echo_work * double(echoes_.size()) + step_work;
    const auto reaches = [&](const FittedEcho& echo) {
        const Position &a = point.position, &b = echo.point.position;
        const double by_static = std::norm(point.coupling[0]) * std::norm(echo.point.coupling[0]);
        return echo.change * (observation_.spread(a.delay - b.delay, a.doppler - b.doppler) +
                              observation_.spread(a.delay - b.delay, 0) * by_static) >
               least_step_gain * noise;
    };
    std::vector<Point> pending;
    for (size_t j = 0; j < echoes_.size(); ++j) {
        const FittedEcho& echo = echoes_[j];
        const bool is_member = std::count(group.begin(), group.end(), j);
        if (!is_member && !(echo.change && reaches(echo)))
            continue;
        if (echo.subtracted)
            pending.push_back(negated(*echo.subtracted));
        if (!is_member)
            pending.push_back(echo.point);
    }
    for (const FittedEcho& echo : dropped_)
        pending.push_back(negated(*echo.subtracted));
    return observation_.project(point, pending);
}

double EchoFit::energy_at(const Position& position) const
{
    Point point = model_.point_at(position);
    point.amplitude = 1;
    return std::norm(project(point, {})[0]) / model_.energy(point);
}

PointModel::Step EchoFit::step_from(const Group& group, std::vector<Point>& points) const
{
    std::array<Projection, PointModel::largest_group> data;
    for (size_t i = 0; i < points.size(); ++i)
        data[i] = project(points[i], group);
    return model_.step(data, noise, points);
}

/// Echoes that are slow and migrate are modelled badly. Fitted again, each would take up the error
/// of its own subtraction, and grow from cycle to cycle without bound.
bool EchoFit::runs_away(const Group& group, const PointModel::Step& step) const
{
    double energy = 0;
    bool is_again = false;
    for (size_t i = 0; i < group.size(); ++i) {
        const FittedEcho& echo = echoes_[group[i]];
        energy += echo.energy ? echo.energy : step.energy[i];
        is_again |= echo.subtracted.has_value();
    }
    return is_again && step.amplitude_gain + step.gain > most_growth * energy;
}

/// If the echoes would run away or into each other, it leaves all as it was and returns false.
bool EchoFit::fit(const Group& group)
{
    std::vector<Point> points;
    for (size_t index : group)
        points.push_back(echoes_[index].point);
    const auto collides = [&](size_t i) {
        for (size_t j = 0; j < echoes_.size(); ++j) {
            const size_t member = std::find(group.begin(), group.end(), j) - group.begin();
            const Point& other = member < group.size() ? points[member] : echoes_[j].point;
            const bool is_pair = echoes_[group[i]].pair_energy && echoes_[j].pair_energy;
            if (member != i && model_.distance(points[i].position, other.position) <
                                   (is_pair ? least_apart : least_distance))
                return true;
        }
        return false;
    };

    PointModel::Step step = step_from(group, points);
    const double gain = step.amplitude_gain + step.gain;
    const bool moves = gain > least_fit_gain * noise;
    if (!std::isfinite(gain) || runs_away(group, step))
        return false;
    const double enough = least_step_gain * noise + precision * gain;
    for (size_t count = 0, slow = 0; moves && count < most_steps && step.gain > enough; ++count) {
        double longest = longest_step, moved = 0;
        for (double move : step.move)
            longest = std::max(longest, std::abs(move));
        for (size_t i = 0; i < points.size(); ++i) {
            const Position from = points[i].position;
            points[i] = model_.moved(points[i], step, i, longest_step / longest);
            moved = std::max(moved, model_.distance(from, points[i].position));
        }
        for (size_t i = 0; i < points.size(); ++i)
            if (collides(i))
                return false;
        const double before = step.gain;
        step = step_from(group, points);
        if (!std::isfinite(step.gain))
            return false;
        if (longest == longest_step && step.gain > before / 4 &&
            ++slow == slow_steps) // a point would converge much faster
            break;
        if (moved < 1e-3 && longest > longest_step) // it presses against the least Doppler shift
            break;
    }
    for (FittedEcho& other : echoes_)
        for (size_t i = 0; moves && i < group.size(); ++i) {
            const Position &a = points[i].position, &b = other.point.position;
            other.disturbance +=
                gain * observation_.spread(a.delay - b.delay, a.doppler - b.doppler);
        }
    for (size_t i = 0; i < group.size(); ++i) {
        FittedEcho& echo = echoes_[group[i]];
        echo.disturbance = 0;
        if (moves || !echo.subtracted) {
            echo.point = points[i];
            echo.change = std::pow(std::sqrt(echo.change) + std::sqrt(gain), 2);
        }
        echo.energy = step.energy[i];
        if (!echo.subtracted)
            echo.change = echo.energy;
        echo.delay_variance = step.variance[3 * i];
        echo.doppler_variance = step.variance[3 * i + 1];
        if (observation_.removes_static &&
            std::abs(echo.point.position.doppler) <= PointModel::least_doppler)
            echo.doppler_variance = // all that is known is that it is slower
                std::max(echo.doppler_variance,
                         PointModel::least_doppler * PointModel::least_doppler / noise);
    }
    return true;
}

/// An echo, and its nearest neighbours that are still refined.
EchoFit::Group EchoFit::group_of(size_t index) const
{
    std::vector<std::pair<double, size_t>> near;
    for (size_t j = 0; j < echoes_.size(); ++j) {
        const double apart =
            model_.distance(echoes_[index].point.position, echoes_[j].point.position);
        if (j != index && apart < neighbourhood && !echoes_[j].misfit)
            near.emplace_back(apart, j);
    }
    std::sort(near.begin(), near.end());
    Group group{index};
    for (size_t i = 0; i < std::min(near.size(), PointModel::largest_group - 1); ++i)
        group.push_back(near[i].second);
    return group;
}

EchoFit::Outcome EchoFit::add(double delay, double doppler, double power, double threshold,
                              bool has_room)
{
    const Position peak = model_.position_at(delay, doppler);
    FittedEcho echo;
    size_t companions = 0;
    double sidelobes = 0;
    bool is_near = false, is_in_body = false;
    for (const FittedEcho& other : echoes_) {
        const Position& there = other.point.position;
        // Among high ambiguities even a faint echo has lobes that pass CFAR.
        if (other.change > 2 * threshold || settings_.pattern.is_periodic())
            sidelobes +=
                other.change * observation_.spread(delay - there.delay, doppler - there.doppler);
        if (model_.distance(peak, there) < vicinity) {
            is_near = true;
            echo.is_companion |= other.subtracted.has_value();
            is_in_body |= other.misfit > 0;
        }
        companions += other.is_companion && model_.distance(peak, there) < 2 * vicinity;
    }
    // Noise may pass the threshold on the windowed map and not here. So this second test is only
    // for a peak that other echoes could have made, which keeps the false alarms as they were set.
    const bool is_doubtful = echo.is_companion || sidelobes > 0.05 * power;
    if (!has_room && !echo.is_companion)
        return Outcome::rejected;
    if (is_doubtful && energy_at(peak) < threshold)
        return Outcome::rejected;
    if (echo.is_companion && (is_in_body || companions >= most_companions))
        return Outcome::crowded;

    Position start = is_near ? peak : unambiguous(peak, {}, 0);
    // What leads to a new echo is no more than the error of its model. A new map will tell.
    const auto is_reached = [&](const FittedEcho& other) {
        return !other.subtracted && model_.distance(start, other.point.position) < vicinity;
    };
    if (!is_near && std::any_of(echoes_.begin(), echoes_.end(), is_reached))
        return Outcome::rejected;
    if (observation_.removes_static && !is_near &&
        std::abs(start.doppler) < 1.3) { // all slower ones peak here
        const Position slower{start.delay, start.doppler / 3, start.migration / 3};
        start = energy_at(slower) > energy_at(start) ? slower : start;
    }
    echo.point = model_.point_at(start);
    echoes_.push_back(echo);
    const size_t index = echoes_.size() - 1;
    if (!fit(group_of(index))) {
        echoes_.pop_back();
        return echo.is_companion ? Outcome::crowded : Outcome::rejected;
    }
    const double least = std::min(threshold, 25 * noise);
    echoes_[index].least_energy = is_doubtful ? least : std::min(least, echoes_[index].energy / 2);
    return echo.is_companion ? Outcome::companion : Outcome::added;
}

bool EchoFit::add_faint(double delay, double doppler, double least_energy)
{
    const Position peak = model_.position_at(delay, doppler);
    const auto is_near = [&](const FittedEcho& echo) {
        return model_.distance(peak, echo.point.position) < vicinity;
    };
    if (std::any_of(echoes_.begin(), echoes_.end(), is_near) || energy_at(peak) < least_energy / 2)
        return false;
    echoes_.emplace_back().point = model_.point_at(unambiguous(peak, {}, 0));
    // An echo with much more would have passed CFAR, so that is the sidelobe of something else.
    const bool is_kept = fit({echoes_.size() - 1}) && echoes_.back().energy > least_energy &&
                         echoes_.back().energy < 6 * least_energy;
    if (!is_kept)
        echoes_.pop_back();
    return is_kept;
}

bool EchoFit::is_misfit(double delay, double doppler, double threshold) const
{
    const Position peak = model_.position_at(delay, doppler);
    const auto is_beside = [&](const FittedEcho& echo) {
        return echo.subtracted && model_.distance(peak, echo.point.position) < 2;
    };
    return std::any_of(echoes_.begin(), echoes_.end(), is_beside) && energy_at(peak) > threshold;
}

void EchoFit::relax(double budget)
{
    for (size_t sweep = 0; sweep < most_sweeps; ++sweep) {
        bool has_fitted = false;
        for (size_t index = 0; index < echoes_.size(); ++index)
            if (echoes_[index].disturbance > least_fit_gain * noise && !echoes_[index].misfit &&
                observation_.work < budget) {
                echoes_[index].disturbance = 0, has_fitted = true;
                fit(group_of(index));
            }
        for (size_t index = echoes_.size(); index--;)
            if (echoes_[index].energy < echoes_[index].least_energy)
                drop(index);
        if (!has_fitted)
            return;
    }
}

void EchoFit::drop(size_t index)
{
    if (echoes_[index].subtracted)
        dropped_.push_back(echoes_[index]);
    echoes_.erase(echoes_.begin() + index);
}

void EchoFit::freeze(size_t index, double misfit)
{
    FittedEcho& echo = echoes_.at(index);
    if (!echo.subtracted)
        return drop(index);
    echo.point = *echo.subtracted;
    echo.energy = model_.energy(echo.point);
    echo.change = 0;
    echo.misfit = std::max(echo.misfit, misfit);
}

double EchoFit::largest_change() const
{
    double largest = 0;
    for (const FittedEcho& echo : echoes_)
        largest = std::max(largest, echo.change);
    for (const FittedEcho& echo : dropped_)
        largest = std::max(largest, model_.energy({echo.subtracted->amplitude, {}, {}}));
    return largest;
}

std::vector<Point> EchoFit::changes(double least)
{
    std::vector<Point> all;
    for (const FittedEcho& echo : dropped_)
        all.push_back(negated(*echo.subtracted));
    dropped_.clear();
    for (FittedEcho& echo : echoes_) {
        echo.disturbance = HUGE_VAL;
        if (!is_due(echo, least))
            continue;
        if (echo.subtracted)
            all.push_back(negated(*echo.subtracted));
        all.push_back(echo.point);
        echo.subtracted = echo.point, echo.change = 0;
    }
    return all;
}

size_t EchoFit::count_changes(double least) const
{
    size_t count = dropped_.size();
    for (const FittedEcho& echo : echoes_)
        count += is_due(echo, least) * (echo.subtracted ? 2 : 1);
    return count;
}

} // namespace gr::isac
