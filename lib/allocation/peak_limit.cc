// A primal-dual interior-point method with Mehrotra's corrector. It minimises the negative of the
// objective, summed over the subcarriers. Its variables are the powers and then the peak, and they
// keep every constraint from the first step on.
//
// The Newton matrix is a diagonal plus two rows for each lag and one for the variance, so with few
// lags a step is linear in the number of subcarriers.

#include "cone.h"
#include "normal_equations.h"

#include <gnuradio/isac/peak_limit.h>

#include <numeric>

namespace gr::isac
{
namespace
{

using Vector = std::vector<double>;

constexpr int max_steps = 100;
/// The barrier parameter at the start, over the penalty.
constexpr double first_mu = 0.3;
/// A step goes at most this share of the way to the boundary.
constexpr double step_share = 0.98;
/// Limits that leave less room than this leave a single allocation.
constexpr double least_room = 1e-9;

/// The constraint sign (x[index] - bound) >= 0, which is a Cone without a tail.
struct Bound {
    size_t index;
    double sign, weight, slack, dual = 0, slack_step = 0, dual_step = 0, aim = 0;
};

/// A lag's W^-2, as a row along its w, a row across it, and a rest on the peak's diagonal.
struct Axes {
    double cos, sin, along, across, head, diagonal;

    explicit Axes(const Cone& cone)
    {
        const double radius = std::hypot(cone.w[1], cone.w[2]);
        const double stretch = std::sqrt(1 + 2 * radius * radius);
        cos = radius > 0 ? cone.w[1] / radius : 1;
        sin = radius > 0 ? cone.w[2] / radius : 0;
        across = 1 / cone.eta;
        along = across * stretch;
        head = -2 * cone.w[0] * radius * across / stretch;
        diagonal = std::pow(across / stretch, 2);
    }
};

double floor_of(const PowerProblem& problem, size_t n)
{
    return std::min(problem.floor, problem.ceiling[n]);
}

double deviation(const double* power, size_t count)
{
    double sum = 0;
    for (size_t n = 0; n < count; ++n)
        sum += (power[n] - 1) * (power[n] - 1);
    return std::sqrt(sum / count);
}

/// Writes an allocation strictly inside the limits or, if it returns false, the only one there is.
bool find_interior(const PowerProblem& problem, double* power)
{
    const size_t count = problem.count;
    const double top = flattest_allocation(problem, power);
    Vector inner(count);
    double floors = 0, spans = 0;
    for (size_t n = 0; n < count; ++n) {
        floors += floor_of(problem, n) / count;
        spans += (inner[n] = std::min(problem.ceiling[n], 2 * top) - floor_of(problem, n)) / count;
    }
    const double least = deviation(power, count), room = std::sqrt(problem.max_variance) - least;
    if (std::min({room, 1 - floors, floors + spans - 1}) < least_room)
        return false;
    for (size_t n = 0; n < count; ++n)
        inner[n] = floor_of(problem, n) + inner[n] * (1 - floors) / spans;
    const double share = room / 2 / std::max(deviation(inner.data(), count) - least, 0.);
    for (size_t n = 0; n < count; ++n)
        power[n] += std::min(share, 1.) * (inner[n] - power[n]);
    return true;
}

class Solver
{
public:
    /// `x` is a point strictly inside the limits.
    Solver(const PowerProblem& problem, const PeakLimit& peak, Vector x);

    /// Takes a step, and tells whether that was the last.
    bool step(double tolerance);

    const Vector& x() const { return x_; }
    const Cone& lag(size_t i) const { return cones_[i]; }

private:
    const double* phasors(size_t row) const { return peak_.phasors + row * count_; }
    Cone* variance() { return cones_.size() > peak_.lags ? &cones_.back() : nullptr; }
    void linearise();
    void find_direction();
    double gap(double length) const;
    double reach() const;
    double nonlinearity(double length) const;

    const PowerProblem& problem_;
    const PeakLimit& peak_;
    const size_t count_;
    Vector x_, dx_, gradient_, curvature_;
    Vector spread_; ///< the diagonal to the power of -1/2, which is 0 where a power is fixed
    Vector forces_, lift_, lift_forces_; ///< `lift_` is the solution that raises the mean
    std::vector<Bound> bounds_;
    std::vector<Cone> cones_; ///< of the lags, and then of the variance if it is limited
    NormalEquations equations_;
    double total_weight_ = 0;
    double infeasibility_ = 1; ///< the share that is left of the first residual of the duals
    double decrement_ = 0;     ///< the last step's nonlinearity
};

Solver::Solver(const PowerProblem& problem, const PeakLimit& peak, Vector x)
    : problem_(problem), peak_(peak), count_(problem.count), x_(std::move(x)), dx_(count_ + 1),
      gradient_(dx_), curvature_(dx_), spread_(dx_), forces_(2 * peak.lags + 1), lift_(dx_),
      lift_forces_(forces_), equations_(forces_.size(), count_ + 1)
{
    // The few cones weigh as much on the central path as the many bounds.
    const double weight = count_;
    for (size_t n = 0; n < count_; ++n) {
        if (problem.ceiling[n] - problem.floor < least_room)
            continue;
        bounds_.push_back({n, 1, 1, x_[n] - problem.floor});
        if (problem.ceiling[n] < count_)
            bounds_.push_back({n, -1, 1, problem.ceiling[n] - x_[n]});
    }
    bounds_.push_back({count_, 1, weight, x_[count_] - peak.limit});
    for (size_t i = 0; i < peak.lags; ++i) {
        Cone& cone = cones_.emplace_back(2, std::max(1., weight / peak.lags));
        cone.slack = {x_[count_], dot(phasors(2 * i), x_.data(), count_) / count_,
                      dot(phasors(2 * i + 1), x_.data(), count_) / count_};
    }
    if (problem.max_variance < count_) {
        Cone& cone = cones_.emplace_back(count_, weight);
        cone.slack[0] = std::sqrt(count_ * problem.max_variance);
        for (size_t n = 0; n < count_; ++n)
            cone.slack[n + 1] = x_[n] - 1;
    }

    const double mu = first_mu * peak.penalty;
    for (Bound& bound : bounds_) {
        bound.dual = bound.weight * mu / bound.slack;
        total_weight_ += bound.weight;
    }
    for (Cone& cone : cones_) {
        cone.centre(mu);
        total_weight_ += cone.weight;
    }
}

void Solver::linearise()
{
    for (size_t n = 0; n < count_; ++n) {
        const double g = problem_.snr[n], gain = problem_.rate_weight * g;
        const Rate rate = problem_.rate.at(g * x_[n]);
        gradient_[n] = -gain * rate.slope - problem_.reward[n];
        curvature_[n] = -gain * g * rate.curvature;
    }
    gradient_[count_] = peak_.penalty * count_;

    Vector diagonal = curvature_;
    for (Bound& bound : bounds_) {
        diagonal[bound.index] += bound.dual / bound.slack;
        bound.aim = 0;
    }
    for (Cone& cone : cones_)
        cone.scale();
    for (size_t i = 0; i < peak_.lags; ++i)
        diagonal[count_] += Axes(lag(i)).diagonal;
    for (size_t n = 0; variance() && n < count_; ++n)
        diagonal[n] += 1 / (variance()->eta * variance()->eta);
    for (const Bound& bound : bounds_)
        spread_[bound.index] = 1 / std::sqrt(diagonal[bound.index]);

    for (size_t i = 0; i < peak_.lags; ++i) {
        const Axes axes(lag(i));
        const double *real = phasors(2 * i), *imag = phasors(2 * i + 1);
        double *along = equations_.s[2 * i], *across = equations_.s[2 * i + 1];
        const double a = axes.along / count_, b = axes.across / count_;
#pragma omp simd
        for (size_t n = 0; n < count_; ++n) {
            along[n] = a * (axes.cos * real[n] + axes.sin * imag[n]) * spread_[n];
            across[n] = b * (axes.cos * imag[n] - axes.sin * real[n]) * spread_[n];
        }
        along[count_] = axes.head * spread_[count_];
    }
    if (const Cone* cone = variance())
        for (size_t n = 0; n < count_; ++n)
            equations_.s[2 * peak_.lags][n] = M_SQRT2 / cone->eta * cone->w[n + 1] * spread_[n];
    equations_.factorise();

    lift_ = spread_;
    lift_[count_] = 0;
    equations_.solve(lift_.data(), lift_forces_.data());
}

void Solver::find_direction()
{
    for (size_t n = 0; n <= count_; ++n)
        dx_[n] = -gradient_[n];
    for (const Bound& bound : bounds_)
        dx_[bound.index] += bound.sign * bound.aim;
    for (size_t i = 0; i < peak_.lags; ++i) {
        dx_[count_] += lag(i).aim[0];
        for (size_t part : {0, 1})
            add_scaled(lag(i).aim[1 + part] / count_, phasors(2 * i + part), count_, dx_.data());
    }
    if (variance())
        add_scaled(1, variance()->aim.data() + 1, count_, dx_.data());
    for (size_t n = 0; n <= count_; ++n)
        dx_[n] *= spread_[n];
    equations_.solve(dx_.data(), forces_.data());

    const double lack = count_ - std::accumulate(x_.begin(), x_.end() - 1, 0.);
    const double level = (lack - dot(dx_.data(), spread_.data(), count_)) /
                         dot(lift_.data(), spread_.data(), count_);
    add_scaled(level, lift_forces_.data(), forces_.size(), forces_.data());
    for (size_t n = 0; n <= count_; ++n)
        dx_[n] = (dx_[n] + level * lift_[n]) * spread_[n];

    for (Bound& bound : bounds_) {
        bound.slack_step = bound.sign * dx_[bound.index];
        bound.dual_step = bound.aim - bound.dual * (1 + bound.slack_step / bound.slack);
    }
    for (size_t i = 0; i < peak_.lags; ++i) {
        Cone& cone = cones_[i];
        const Axes axes(cone);
        const double along = forces_[2 * i], across = forces_[2 * i + 1];
        const double pull[] = {axes.head * along + axes.diagonal * dx_[count_],
                               axes.cos * axes.along * along - axes.sin * axes.across * across,
                               axes.sin * axes.along * along + axes.cos * axes.across * across};
        cone.slack_step = {dx_[count_], dot(phasors(2 * i), dx_.data(), count_) / count_,
                           dot(phasors(2 * i + 1), dx_.data(), count_) / count_};
        for (size_t n = 0; n < 3; ++n)
            cone.dual_step[n] = cone.aim[n] - cone.dual[n] - pull[n];
    }
    if (Cone* cone = variance()) {
        const double force = M_SQRT2 / cone->eta * forces_.back();
        const double diagonal = 1 / (cone->eta * cone->eta);
        cone->dual_step[0] = cone->aim[0] - cone->dual[0] + force * cone->w[0];
        for (size_t n = 1; n <= count_; ++n) {
            cone->slack_step[n] = dx_[n - 1];
            cone->dual_step[n] =
                cone->aim[n] - cone->dual[n] - force * cone->w[n] - diagonal * dx_[n - 1];
        }
    }
}

/// The duality gap after a step of that length.
double Solver::gap(double length) const
{
    double sum = 0;
    for (const Bound& b : bounds_)
        sum += (b.slack + length * b.slack_step) * (b.dual + length * b.dual_step);
    for (const Cone& cone : cones_)
        sum += cone.gap(length);
    return sum;
}

/// The step length that meets the boundary.
double Solver::reach() const
{
    double inverse = 0;
    for (const Bound& b : bounds_)
        inverse = std::max({inverse, -b.slack_step / b.slack, -b.dual_step / b.dual});
    for (const Cone& cone : cones_)
        inverse = std::max(inverse, cone.inverse_reach());
    return 1 / inverse;
}

/// About what is lost after a step of that length, since the rate is no parabola.
double Solver::nonlinearity(double length) const
{
    double sum = 0;
    for (size_t n = 0; n < count_; ++n) {
        const double g = problem_.snr[n], gain = problem_.rate_weight * g;
        const double power = x_[n] + length * dx_[n];
        const Rate rate = problem_.rate.at(g * power);
        const double error = std::abs(gain * rate.slope + problem_.reward[n] + gradient_[n] +
                                      curvature_[n] * length * dx_[n]);
        sum += error * std::min(power, error * spread_[n] * spread_[n]);
    }
    return sum;
}

bool Solver::step(double tolerance)
{
    linearise();
    find_direction();
    const double before = gap(0), predicted = std::min(reach(), 1.);
    // The gap falls no faster than the rate's slope settles, and no further than is asked.
    const double aim = std::max({before * std::pow(gap(predicted) / before, 3),
                                 std::min(decrement_, before), tolerance * count_ / 4});
    const double mu = aim / total_weight_, share = predicted > 0.2 ? 1 : predicted;
    for (Bound& b : bounds_)
        b.aim = (b.weight * mu - share * b.slack_step * b.dual_step) / b.slack;
    for (Cone& cone : cones_)
        cone.correct(mu, share);
    find_direction();

    double length = std::min(step_share * reach(), 1.);
    if (!(length > 1e-6) || !std::isfinite(gap(length))) // rounding has the upper hand
        return true;
    while ((decrement_ = nonlinearity(length)) > before && length > 1e-3)
        length *= 0.7;
    add_scaled(length, dx_.data(), x_.size(), x_.data());
    for (Bound& b : bounds_) {
        b.slack += length * b.slack_step;
        b.dual += length * b.dual_step;
    }
    for (Cone& cone : cones_)
        cone.advance(length);
    infeasibility_ *= 1 - length;
    return (gap(0) + decrement_) / count_ + infeasibility_ * peak_.penalty < tolerance;
}

} // namespace

double solve_peak_limited(const PowerProblem& problem, const PeakLimit& peak, double tolerance,
                          double* power, double* multipliers)
{
    const size_t count = problem.count;
    const bool has_room = find_interior(problem, power);
    double highest = peak.limit;
    for (size_t i = 0; i < peak.lags; ++i) {
        const double* real = peak.phasors + 2 * i * count;
        highest = std::max(
            highest, std::hypot(dot(real, power, count), dot(real + count, power, count)) / count);
    }
    std::fill_n(multipliers, 2 * peak.lags, 0.);
    if (!has_room)
        return highest;

    Vector start(power, power + count);
    start.push_back(1.2 * highest + 0.1);
    Solver solver(problem, peak, std::move(start));
    for (int i = 0; i < max_steps && !solver.step(tolerance); ++i) {
    }
    std::copy_n(solver.x().begin(), count, power);
    for (size_t row = 0; row < 2 * peak.lags; ++row)
        multipliers[row] = solver.lag(row / 2).dual[1 + row % 2] / count;
    return solver.x()[count];
}

} // namespace gr::isac
