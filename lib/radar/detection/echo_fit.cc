#include "cholesky.h"

#include "echo_fit.h"

#include <numeric>

namespace gr::isac
{
namespace
{

// Distances in resolution cells: within which echoes are fitted jointly, within which a peak is
// another's companion, and below which two points cannot be told from one body.
constexpr double neighbourhood = 2.5, vicinity = 3, least_distance = 0.6;
constexpr size_t most_companions = 2;
constexpr size_t most_steps = 10, most_sweeps = 3, slow_steps = 3;
constexpr double longest_step = 0.4, slowest_migrating = 2;
/// Slower echoes cannot be told from the static ones that were removed.
constexpr double least_doppler = 0.05;
// Over the noise power: what a step must gain, and what a new fit of an echo must.
constexpr double least_step_gain = 0.002, least_fit_gain = 0.02;
/// The share of a change's energy that the tables and the interpolation get wrong.
constexpr double precision = 1e-8;
constexpr Complex two_pi_j(0, 2 * M_PI);
// Element i of a Projection carries these powers of frequency and of time.
constexpr size_t of_frequency[] = {0, 1, 0, 1}, of_time[] = {0, 0, 1, 1};

/// The work of one projection: for each row, for each other echo, and besides.
constexpr double row_work = 80, echo_work = 300, step_work = 20'000;

/// A new echo is always subtracted, or its peak would be found again.
bool is_due(const FittedEcho& echo, double least)
{
    return !echo.subtracted || echo.change > least;
}

} // namespace

/// A Gauss-Newton step of a group. Each echo has three elements, in the order of Position.
struct EchoFit::Step {
    std::array<double, 3 * largest_group> move{}, variance{};
    std::array<double, largest_group> energy{};
    double gain = 0;           ///< The energy that the move would explain
    double amplitude_gain = 0; ///< That which the new amplitudes did
};

EchoFit::EchoFit(const RangeProfiles& profiles, const std::vector<double>& spectrum,
                 const std::vector<double>& history, const Model& model)
    : profiles_(profiles), model_(model), delays_(spectrum, double(spectrum.size() / 2)),
      dopplers_(history, (double(history.size()) - 1) / 2),
      power_(std::accumulate(spectrum.begin(), spectrum.end(), 0.0))
{
}

Point EchoFit::point_at(Position position) const
{
    const double tied = position.doppler * model_.migration_per_doppler;
    const double by_alias = double(profiles_.rows()) * model_.migration_per_doppler;
    const double slack = 1.1 * by_alias + 3 * model_.migration_deviation;
    position.migration = std::clamp(position.migration, tied - slack, tied + slack);
    if (!model_.removes_static)
        return {0, position, {}};
    if (std::abs(position.doppler) < least_doppler)
        position.doppler = std::copysign(least_doppler, position.doppler);
    // For a slow echo the coupling is nearly all of it, and the rest must be exact.
    const double doppler = position.doppler;
    const auto moments = std::abs(doppler) < 1 ? dopplers_.exact(doppler) : dopplers_(doppler);
    return {0, position, moments};
}

double EchoFit::distance(const Position& a, const Position& b) const
{
    return std::max(std::abs(delays_.fold(a.delay - b.delay)),
                    std::abs(dopplers_.fold(a.doppler - b.doppler)));
}

/// The projection of b, at unit amplitude, on a. Migration counts to first order.
Projection EchoFit::overlap(const Point& a, const Point& b) const
{
    const auto across = delays_(a.position.delay - b.position.delay);
    const auto along = dopplers_(a.position.doppler - b.position.doppler);
    const double apart = a.position.migration - b.position.migration;
    const Complex shear = std::abs(apart) < 0.5 ? two_pi_j * apart : 0;
    Projection sums;
    for (size_t i = 0; i < sums.size(); ++i) {
        const size_t f = of_frequency[i], t = of_time[i];
        const Complex shared = a.coupling[t] * std::conj(b.coupling[0]);
        const Complex shared_shear =
            two_pi_j * (a.position.migration * a.coupling[t + 1] * std::conj(b.coupling[0]) -
                        b.position.migration * a.coupling[t] * std::conj(b.coupling[1]));
        sums[i] = power_ * (across[f] * (along[t] - shared) +
                            across[f + 1] * (shear * along[t + 1] - shared_shear));
    }
    return sums;
}

/// The projection of what is left once all echoes but the group's are subtracted.
Projection EchoFit::project(const Point& point, const Group& group) const
{
    work_ += row_work * double(profiles_.rows()) + echo_work * double(echoes_.size()) + step_work;
    Projection sums = profiles_.project(point.position);
    const auto add = [&](const Point& other, double sign) {
        const Projection terms = overlap(point, other);
        for (size_t i = 0; i < sums.size(); ++i)
            sums[i] += sign * other.amplitude * terms[i];
    };
    const auto reaches = [&](const FittedEcho& echo) {
        const Position &a = point.position, &b = echo.point.position;
        const double along = dopplers_.envelope(a.doppler - b.doppler);
        return echo.change * delays_.envelope(a.delay - b.delay) *
                   (along + std::norm(point.coupling[0]) * std::norm(echo.point.coupling[0])) >
               least_step_gain * noise;
    };
    for (size_t j = 0; j < echoes_.size(); ++j) {
        const FittedEcho& echo = echoes_[j];
        const bool is_member = std::count(group.begin(), group.end(), j);
        if (!is_member && !(echo.change && reaches(echo)))
            continue;
        if (echo.subtracted)
            add(*echo.subtracted, 1);
        if (!is_member)
            add(echo.point, -1);
    }
    for (const FittedEcho& echo : dropped_)
        add(*echo.subtracted, 1);
    return sums;
}

double EchoFit::energy_at(const Position& position) const
{
    const Point point = point_at(position);
    return std::norm(project(point, {})[0]) / overlap(point, point)[0].real();
}

/// Sets the points' amplitudes, and finds the step in what is orthogonal to them.
EchoFit::Step EchoFit::step_from(const Group& group, std::vector<Point>& points) const
{
    using Amplitudes = Cholesky<Complex, largest_group>;
    using Positions = Cholesky<double, 3 * largest_group>;
    const size_t n = points.size();
    Projection data[largest_group], overlaps[largest_group][largest_group];
    Amplitudes::Matrix gram;
    Amplitudes::Vector products{};
    for (size_t i = 0; i < n; ++i) {
        data[i] = project(points[i], group);
        products[i] = data[i][0];
        for (size_t j = 0; j < n; ++j)
            overlaps[i][j] = overlap(points[i], points[j]), gram[i][j] = overlaps[i][j][0];
    }
    const Amplitudes linear(gram, n);
    const auto amplitudes = linear.solve(products);
    Step step;
    for (size_t i = 0; i < n; ++i) {
        step.amplitude_gain += std::norm(amplitudes[i] - points[i].amplitude) * gram[i][i].real();
        step.energy[i] = std::norm(amplitudes[i]) / linear.inverse(i);
        points[i].amplitude = amplitudes[i];
    }

    Positions::Matrix information;
    Positions::Vector gradient{};
    Amplitudes::Vector shares[3 * largest_group]{}; // of each derivative, along the echoes
    for (size_t p = 0; p < 3 * n; ++p) {
        Complex rest = data[p / 3][1 + p % 3];
        for (size_t j = 0; j < n; ++j) {
            rest -= overlaps[p / 3][j][1 + p % 3] * amplitudes[j];
            shares[p][j] = std::conj(overlaps[p / 3][j][1 + p % 3]);
        }
        shares[p] = linear.solve(shares[p]);
        gradient[p] = (std::conj(-two_pi_j * amplitudes[p / 3]) * rest).real();
    }
    for (size_t i = 0; i < n; ++i)
        for (size_t j = 0; j <= i; ++j) {
            const Point &a = points[i], &b = points[j];
            const auto across = delays_(a.position.delay - b.position.delay);
            const auto along = dopplers_(a.position.doppler - b.position.doppler);
            const Complex scale = 4 * M_PI * M_PI * std::conj(a.amplitude) * b.amplitude;
            for (size_t p = 1; p < 4; ++p)
                for (size_t q = 1; q < 4; ++q) {
                    const size_t s = of_time[p], t = of_time[q];
                    Complex inner = power_ * across[of_frequency[p] + of_frequency[q]] *
                                    (along[s + t] - a.coupling[s] * std::conj(b.coupling[t]));
                    for (size_t k = 0; k < n; ++k)
                        inner -= overlaps[i][k][p] * shares[3 * j + q - 1][k];
                    information[3 * i + p - 1][3 * j + q - 1] = (scale * inner).real();
                }
        }

    // The carrier ties migration to Doppler. A velocity that aliases, or a sample clock that is
    // off, breaks the tie, so it is only a prior.
    for (size_t i = 0; i < n; ++i) {
        const size_t doppler = 3 * i + 1, migration = 3 * i + 2;
        const Position& at = points[i].position;
        const double tied = at.doppler * model_.migration_per_doppler;
        double weight = noise / 2 / (tied * tied + std::pow(model_.migration_deviation, 2));
        // A slow body would use its freedom to take up its limbs.
        if (std::abs(at.doppler) < slowest_migrating && model_.migration_deviation < 0.1)
            weight = std::max(weight, 1e4 * information[migration][migration]);
        information[migration][migration] += weight;
        gradient[migration] -= weight * (at.migration - tied);
        if (!model_.fits_doppler)
            for (size_t fixed : {doppler, migration})
                information[fixed][fixed] = 1e200;
    }
    const Positions system(information, 3 * n);
    step.move = system.solve(gradient);
    for (size_t p = 0; p < 3 * n; ++p) {
        step.gain += step.move[p] * gradient[p];
        step.variance[p] = p % 3 < 2 ? system.inverse(p) / 2 : 0;
    }
    return step;
}

/// If two echoes would run into each other, it leaves all as it was and returns false.
bool EchoFit::fit(const Group& group)
{
    std::vector<Point> points;
    for (size_t index : group)
        points.push_back(echoes_[index].point);
    const auto collides = [&](size_t i) {
        for (size_t j = 0; j < echoes_.size(); ++j) {
            const size_t member = std::find(group.begin(), group.end(), j) - group.begin();
            const Point& other = member < group.size() ? points[member] : echoes_[j].point;
            if (member != i && distance(points[i].position, other.position) < least_distance)
                return true;
        }
        return false;
    };

    Step step = step_from(group, points);
    const double gain = step.amplitude_gain + step.gain;
    const bool moves = gain > least_fit_gain * noise;
    if (!std::isfinite(gain))
        return false;
    const double enough = least_step_gain * noise + precision * gain;
    for (size_t count = 0, slow = 0; moves && count < most_steps && step.gain > enough; ++count) {
        double longest = longest_step, moved = 0;
        for (double move : step.move)
            longest = std::max(longest, std::abs(move));
        for (size_t i = 0; i < points.size(); ++i) {
            const Position from = points[i].position;
            const auto move = [&](size_t p) {
                return step.move[3 * i + p] * longest_step / longest;
            };
            points[i] =
                point_at({from.delay + move(0), from.doppler + move(1), from.migration + move(2)});
            moved = std::max(moved, distance(from, points[i].position));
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
            other.disturbance += gain * delays_.envelope(a.delay - b.delay) *
                                 dopplers_.envelope(a.doppler - b.doppler);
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
        if (model_.removes_static && std::abs(echo.point.position.doppler) <= least_doppler)
            echo.doppler_variance = // all that is known is that it is slower
                std::max(echo.doppler_variance, least_doppler * least_doppler / noise);
    }
    return true;
}

/// An echo, and its nearest neighbours that are still refined.
EchoFit::Group EchoFit::group_of(size_t index) const
{
    std::vector<std::pair<double, size_t>> near;
    for (size_t j = 0; j < echoes_.size(); ++j) {
        const double apart = distance(echoes_[index].point.position, echoes_[j].point.position);
        if (j != index && apart < neighbourhood && !echoes_[j].misfit)
            near.emplace_back(apart, j);
    }
    std::sort(near.begin(), near.end());
    Group group{index};
    for (size_t i = 0; i < std::min(near.size(), largest_group - 1); ++i)
        group.push_back(near[i].second);
    return group;
}

/// Climbs from a high sidelobe, which the map's bins may have favoured, to the main lobe.
Position EchoFit::unambiguous(Position position) const
{
    if (delays_.ambiguities().empty() && dopplers_.ambiguities().empty())
        return position;
    double most = energy_at(position);
    const auto try_at = [&](const Position& from, double delay, double doppler) {
        const Position trial{from.delay + delay, from.doppler + doppler,
                             from.migration + doppler * model_.migration_per_doppler};
        const double energy = energy_at(trial);
        if (energy > most)
            most = energy, position = trial;
    };
    for (size_t count = 0; count < 3; ++count) {
        const Position lobe = position;
        for (double offset : {-0.2, -0.1, 0.1, 0.2})
            try_at(lobe, offset, 0);
        const Position summit = position;
        const double height = most;
        for (double offset : delays_.ambiguities())
            try_at(summit, offset, 0);
        for (double offset : dopplers_.ambiguities())
            try_at(summit, 0, offset);
        if (most == height)
            break;
    }
    return position;
}

EchoFit::Outcome EchoFit::add(double delay, double doppler, double power, double threshold,
                              bool has_room)
{
    const Position peak{delay, doppler, doppler * model_.migration_per_doppler};
    FittedEcho echo;
    size_t companions = 0;
    double sidelobes = 0;
    bool is_near = false, is_in_body = false;
    for (const FittedEcho& other : echoes_) {
        const Position& there = other.point.position;
        if (other.change > 2 * threshold)
            sidelobes += other.change * delays_.envelope(delay - there.delay) *
                         dopplers_.envelope(doppler - there.doppler);
        if (distance(peak, there) < vicinity) {
            is_near = true;
            echo.is_companion |= other.subtracted.has_value();
            is_in_body |= other.misfit > 0;
        }
        companions += other.is_companion && distance(peak, there) < 2 * vicinity;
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

    Position start = is_near ? peak : unambiguous(peak);
    if (model_.removes_static && !is_near &&
        std::abs(start.doppler) < 1.3) { // all slower ones peak here
        const Position slower{start.delay, start.doppler / 3, start.migration / 3};
        start = energy_at(slower) > energy_at(start) ? slower : start;
    }
    echo.point = point_at(start);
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
    const Position peak{delay, doppler, doppler * model_.migration_per_doppler};
    const auto is_near = [&](const FittedEcho& echo) {
        return distance(peak, echo.point.position) < vicinity;
    };
    if (std::any_of(echoes_.begin(), echoes_.end(), is_near) || energy_at(peak) < least_energy / 2)
        return false;
    echoes_.emplace_back().point = point_at(unambiguous(peak));
    // An echo with much more would have passed CFAR, so that is the sidelobe of something else.
    const bool is_kept = fit({echoes_.size() - 1}) && echoes_.back().energy > least_energy &&
                         echoes_.back().energy < 6 * least_energy;
    if (!is_kept)
        echoes_.pop_back();
    return is_kept;
}

bool EchoFit::is_misfit(double delay, double doppler, double threshold) const
{
    const Position peak{delay, doppler, doppler * model_.migration_per_doppler};
    const auto is_beside = [&](const FittedEcho& echo) {
        return echo.subtracted && distance(peak, echo.point.position) < 2;
    };
    return std::any_of(echoes_.begin(), echoes_.end(), is_beside) && energy_at(peak) > threshold;
}

void EchoFit::relax(double budget)
{
    for (size_t sweep = 0; sweep < most_sweeps; ++sweep) {
        bool has_fitted = false;
        for (size_t index = 0; index < echoes_.size(); ++index)
            if (echoes_[index].disturbance > least_fit_gain * noise && !echoes_[index].misfit &&
                work_ < budget) {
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
    echo.energy = std::norm(echo.point.amplitude) * overlap(echo.point, echo.point)[0].real();
    echo.change = 0;
    echo.misfit = std::max(echo.misfit, misfit);
}

double EchoFit::largest_change() const
{
    double largest = 0;
    for (const FittedEcho& echo : echoes_)
        largest = std::max(largest, echo.change);
    for (const FittedEcho& echo : dropped_)
        largest = std::max(largest, std::norm(echo.subtracted->amplitude) * power_);
    return largest;
}

std::vector<Reflection> EchoFit::changes(double least)
{
    std::vector<Reflection> all;
    const auto add = [&](const Point& point, double sign) {
        all.push_back(reflection(sign * point.amplitude, point.position, profiles_.rows()));
    };
    for (const FittedEcho& echo : dropped_)
        add(*echo.subtracted, -1);
    dropped_.clear();
    for (FittedEcho& echo : echoes_) {
        echo.disturbance = HUGE_VAL;
        if (!is_due(echo, least))
            continue;
        if (echo.subtracted)
            add(*echo.subtracted, -1);
        add(echo.point, 1);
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
