// Given the two multipliers, the Lagrangian falls apart into one problem for each subcarrier:
//
//     rate_weight g R'(g p) + reward - level - 2 mu (p - 1) = 0
//
// The mean power falls as the level rises, and at the right level the variance falls as the
// multiplier mu rises. So two nested searches solve the whole. Each takes Newton steps inside a
// bracket.

#include <gnuradio/isac/allocation.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace gr::isac
{
namespace
{

constexpr int max_steps = 300;
constexpr double mean_tolerance = 1e-12;
constexpr double deviation_tolerance = 1e-10;
/// A smaller variance limit counts as zero.
constexpr double least_variance = 1e-20;
/// The variance's multiplier never falls to zero, only to where it costs this much of the
/// objective. That keeps the optimum unique where it is linear: at zero gain, zero rate weight or
/// a saturated constellation.
constexpr double tie_break = 1e-13;

/// Means over the subcarriers of d = p - 1, and of the give s = -dp/dlevel, which is 0 at the
/// floor and at the ceiling.
struct PowerMoments {
    double d, dd, s, sd, sdd;
};

double bounded(const PowerProblem& problem, size_t n, double power)
{
    return std::min(std::max(problem.floor, power), problem.ceiling[n]);
}

/// For Gaussian signalling, stationarity is a quadratic in p.
PowerMoments respond_gaussian(const PowerProblem& problem, Multipliers at, double* power)
{
    const double *snr = problem.snr, *reward = problem.reward, *ceiling = problem.ceiling;
    const double weight = problem.rate_weight, floor = problem.floor, k = 2 * at.mu;
    const size_t count = problem.count;
    double d = 0, dd = 0, s = 0, sd = 0, sdd = 0;
#pragma omp simd reduction(+ : d, dd, s, sd, sdd)
    for (size_t n = 0; n < count; ++n) {
        const double g = snr[n], price = at.level - reward[n] - k;
        const double linear = k + price * g, apart = k - price * g;
        const double root = std::sqrt(apart * apart + 4 * k * weight * g * g);
        // Of the root's two forms, the one in which nothing cancels.
        const double above = linear > 0 ? 2 * (weight * g - price) : root - linear;
        const double below = linear > 0 ? root + linear : 2 * k * g;
        const double free = above / below, raised = free > floor ? free : floor;
        const double p = raised < ceiling[n] ? raised : ceiling[n];
        const double give = p == free ? (1 + g * p) / root : 0;
        power[n] = p;
        d += p - 1;
        dd += (p - 1) * (p - 1);
        s += give;
        sd += give * (p - 1);
        sdd += give * (p - 1) * (p - 1);
    }
    return {d / count, dd / count, s / count, sd / count, sdd / count};
}

/// For a constellation it takes Newton steps from the last `power`. Where R' is not convex they
/// can leave their bracket, which is then halved.
PowerMoments respond_discrete(const PowerProblem& problem, Multipliers at, double* power)
{
    const double k = 2 * at.mu, share = 1. / problem.count;
    PowerMoments m{};
    for (size_t n = 0; n < problem.count; ++n) {
        const double g = problem.snr[n], gain = problem.rate_weight * g;
        const double price = at.level - problem.reward[n];
        double p = power[n], give = 0, low = -INFINITY, high = INFINITY;
        for (int i = 0; i < max_steps; ++i) {
            const Rate rate = problem.rate.at(g * p);
            give = 1 / (k - gain * g * rate.curvature);
            const double next =
                bounded(problem, n, p + give * (gain * rate.slope - price - k * (p - 1)));
            const double step = std::abs(next - p), before = p;
            p = next;
            if ((g * step * std::max(step, 1e-11) < 1e-14 && step < 1 + p) || step < 1e-14 * before)
                break;
            (p > before ? low : high) = before;
            if (p <= low || p >= high)
                p = low + (high - low) / 2;
            if (p == before)
                break;
        }
        power[n] = p;
        const double d = p - 1, s = problem.floor < p && p < problem.ceiling[n] ? give * share : 0;
        m = {m.d + d * share, m.dd + d * d * share, m.s + s, m.sd + s * d, m.sdd + s * d * d};
    }
    return m;
}

/// Writes the power that maximises the Lagrangian.
PowerMoments respond(const PowerProblem& problem, Multipliers at, double* power)
{
    return (problem.rate.is_gaussian() ? respond_gaussian : respond_discrete)(problem, at, power);
}

double mean_rate(const PowerProblem& problem, const double* power)
{
    double sum = 0;
    for (size_t n = 0; n < problem.count; ++n)
        sum += problem.rate.at(problem.snr[n] * power[n]).value;
    return sum / problem.count;
}

/// The allocation of the least variance, from which the searches start.
struct Flattest {
    std::vector<double> power;
    double top, variance = 0;

    explicit Flattest(const PowerProblem& problem)
        : power(problem.count), top(flattest_allocation(problem, power.data()))
    {
        for (size_t n = 0; top > 1 && n < problem.count; ++n)
            variance += (power[n] - 1) * (power[n] - 1) / problem.count;
    }
};

/// The limit, or the highest variance that the other constraints allow.
double variance_limit(const PowerProblem& problem, const Flattest& flattest)
{
    const double spare = flattest.top > 1 ? 1 : 1 - problem.floor;
    return std::min(problem.max_variance, (problem.count - 1) * spare * spare);
}

/// The reward down to which the subcarriers, filled to their ceilings, hold all the power.
double marginal_reward(const PowerProblem& problem)
{
    const double* reward = problem.reward;
    const size_t best = std::max_element(reward, reward + problem.count) - reward;
    if (problem.ceiling[best] >= problem.count)
        return reward[best];
    std::vector<size_t> order(problem.count);
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(),
              [=](size_t a, size_t b) { return reward[a] > reward[b]; });
    double held = 0;
    for (size_t n : order)
        if ((held += problem.ceiling[n]) >= problem.count)
            return reward[n];
    return reward[order.back()];
}

/// The objective's gradient at the flattest power, which brackets both multipliers. Its range and
/// its deviation are widened by more than their rounding.
struct Gradient {
    double lowest = INFINITY, highest = -INFINITY, mean = 0, deviation = 0;
    double top, marginal;

    Gradient(const PowerProblem& problem, const Flattest& flattest)
        : top(flattest.top), marginal(marginal_reward(problem))
    {
        double squares = 0;
        for (size_t n = 0; n < problem.count; ++n) {
            const double g = problem.snr[n], snr = g * flattest.power[n];
            const double slope =
                problem.rate.is_gaussian() ? 1 / (1 + snr) : problem.rate.at(snr).slope;
            const double value = problem.rate_weight * g * slope + problem.reward[n];
            lowest = std::min(lowest, value);
            highest = std::max(highest, value);
            mean += value;
            squares += value * value;
        }
        const double rounding = 1e-14 * (std::abs(lowest) + std::abs(highest));
        lowest -= rounding;
        highest += rounding;
        mean /= problem.count;
        squares /= problem.count;
        deviation = std::sqrt(squares - mean * mean + 1e-10 * squares);
    }
};

/// Keeps Newton's method inside a bracket around the root of a falling function.
class Bracket
{
public:
    /// It is halved on a logarithmic scale, counted from `zero`, which lies below `from`.
    Bracket(double from, double to, double zero) : low(from), high(to), origin(zero) {}

    void narrow(double x, double value) { (value > 0 ? low : high) = x; }

    bool holds(double x) const { return low < x && x < high; }

    /// `newton` if it lies inside and the steps are shrinking, or else the middle.
    double next(double x, double newton)
    {
        double chosen = newton;
        if (!holds(newton) || std::abs(newton - x) > step_before_last / 2)
            chosen = origin + std::sqrt(low - origin) * std::sqrt(high - origin);
        if (!holds(chosen))
            chosen = low + (high - low) / 2;
        step_before_last = last_step;
        last_step = std::abs(chosen - x);
        return chosen;
    }

    double low, high;

private:
    double origin, last_step = INFINITY, step_before_last = INFINITY;
};

/// Where no level that a double can hold gives a mean of 1, a blend of its two neighbours does.
PowerMoments blend(const PowerProblem& problem, const Bracket& levels, double multiplier,
                   double* power)
{
    std::vector<double> more(power, power + problem.count);
    const double excess = respond(problem, {levels.low, multiplier}, more.data()).d;
    PowerMoments m = respond(problem, {levels.high, multiplier}, power);
    const double share = excess > m.d ? std::clamp(m.d / (m.d - excess), 0., 1.) : 0;
    double sum = 0;
    for (size_t n = 0; n < problem.count; ++n)
        sum += power[n] += share * (more[n] - power[n]);

    // At the faintest SNR the neighbours are noisy too, and the rest is spread over the room left.
    const double lack = problem.count - sum;
    double room = 0;
    for (size_t n = 0; n < problem.count; ++n) {
        const double furthest = power[n] + (power[n] - problem.floor + mean_tolerance);
        room += more[n] = bounded(problem, n, lack > 0 ? furthest : 0) - power[n];
    }
    m.dd = 0;
    for (size_t n = 0; n < problem.count; ++n) {
        power[n] = bounded(problem, n, power[n] + (room != 0 ? lack / room * more[n] : 0));
        m.dd += (power[n] - 1) * (power[n] - 1) / problem.count;
    }
    return m;
}

/// Moves the level from its first guess to where the mean power is 1.
PowerMoments find_level(const PowerProblem& problem, const Gradient& gradient, Multipliers& at,
                        double* power)
{
    // Below this origin the subcarriers of the highest rewards would take all the power.
    const double origin = gradient.marginal - 2 * at.mu * problem.count;
    const double shift = 2 * at.mu * (gradient.top - 1);
    Bracket levels(std::max(gradient.lowest - shift, origin + 2 * at.mu), gradient.highest - shift,
                   origin);
    at.level = std::min(std::max(levels.low, at.level), levels.high);
    for (int i = 0; i < max_steps; ++i) {
        const PowerMoments m = respond(problem, at, power);
        if (std::abs(m.d) <= mean_tolerance)
            return m;
        levels.narrow(at.level, m.d);
        const double next = levels.next(at.level, at.level + m.d / m.s);
        if (!levels.holds(next))
            break;
        at.level = next;
    }
    return blend(problem, levels, at.mu, power);
}

} // namespace

double flattest_allocation(const PowerProblem& problem, double* power)
{
    for (double top = 1;;) { // each pass caps more subcarriers, and shares out what they give up
        double capped = 0;
        size_t open = 0;
        for (size_t n = 0; n < problem.count; ++n) {
            power[n] = std::min(top, problem.ceiling[n]);
            open += problem.ceiling[n] > top;
            capped += problem.ceiling[n] > top ? 0 : power[n];
        }
        const double next = open ? (problem.count - capped) / open : top;
        if (next <= top)
            return top;
        top = next;
    }
}

Multipliers solve_allocation(const PowerProblem& problem, double* power)
{
    const Flattest flattest(problem);
    std::copy(flattest.power.begin(), flattest.power.end(), power);
    const double limit = variance_limit(problem, flattest), target = std::sqrt(limit);
    const double room = limit - flattest.variance;
    if (room < least_variance + 1e-13 * flattest.variance)
        return {0, INFINITY};

    // At the upper end even a linear objective, which has no curvature to help, keeps the limit.
    const Gradient gradient(problem, flattest);
    const double least = tie_break / problem.count;
    const double most = gradient.deviation / std::sqrt(room) / (flattest.top > 1 ? 1 : 2);
    Bracket multipliers(least, std::max(least, most), 0);
    Multipliers at{gradient.mean, limit < problem.max_variance ? least : multipliers.high};
    bool may_be_slack = true;
    PowerMoments m = find_level(problem, gradient, at, power);
    for (int i = 0; i < max_steps; ++i) {
        const double deviation = std::sqrt(m.dd), excess = deviation - target;
        if (std::abs(excess) <= deviation_tolerance * target + mean_tolerance ||
            (excess < 0 && at.mu == least))
            break;
        multipliers.narrow(at.mu, excess);
        may_be_slack = may_be_slack && excess < 0;

        // Newton's step for 1 / deviation, which is close to linear in the multiplier.
        const double drift = m.s > 0 ? m.sd / m.s : 0;
        const double newton = at.mu + m.dd * excess / (2 * target * (m.sdd - m.sd * drift));
        double next;
        if (may_be_slack && !(newton > least)) {
            next = i == 0 ? std::max(least, at.mu / 16) : least;
        } else {
            next = multipliers.next(at.mu, newton);
            if (!multipliers.holds(next))
                break;
        }
        at = {at.level - 2 * drift * (next - at.mu), next};
        m = find_level(problem, gradient, at, power);
    }
    if (m.dd > limit) { // by rounding
        const double least_deviation = std::sqrt(flattest.variance);
        const double scale = (target - least_deviation) / (std::sqrt(m.dd) - least_deviation);
        for (size_t n = 0; n < problem.count; ++n) {
            const double from = flattest.power[n];
            power[n] = bounded(problem, n, from + scale * (power[n] - from));
        }
    }
    return at;
}

double dual_bound(const PowerProblem& problem, Multipliers at)
{
    const Flattest flattest(problem);
    std::vector<double> power = flattest.power;
    double constraints = 0;
    if (std::isfinite(at.mu)) {
        const PowerMoments m = respond(problem, at, power.data());
        constraints = at.mu * (variance_limit(problem, flattest) - m.dd) - at.level * m.d;
    }
    return constraints + problem.rate_weight * mean_rate(problem, power.data()) +
           std::inner_product(power.begin(), power.end(), problem.reward, 0.) / problem.count;
}

double highest_rate(const double* snr, size_t count, RateCurve rate)
{
    const std::vector<double> no_reward(count), no_ceiling(count, INFINITY);
    std::vector<double> power(count);
    const double weight = 1 / rate.at(std::accumulate(snr, snr + count, 0.) / count).value;
    const PowerProblem problem{snr,  no_reward.data(), no_ceiling.data(), count,
                               rate, weight,           INFINITY,          0};
    solve_allocation(problem, power.data());
    return mean_rate(problem, power.data());
}

} // namespace gr::isac
