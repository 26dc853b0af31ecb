#pragma once

#include "normal_equations.h"

#include <algorithm>
#include <cmath>
#include <vector>

namespace gr::isac
{

/// A constraint |tail| <= head in a primal-dual interior-point method, with Nesterov-Todd scaling.
///
/// Each vector is its head and then its tail. With W the scaling, a Newton step satisfies
/// dual + dual_step = aim - W^-2 slack_step, where W^-2 = (2 Jw (Jw)' - J) / eta^2 and
/// J = diag(1, -1, ..., -1).
class Cone
{
public:
    using Vector = std::vector<double>;

    /// On the central path, slack . dual is `path_weight` times the barrier parameter.
    Cone(size_t tail_size, double path_weight)
        : slack(tail_size + 1), dual(slack), slack_step(slack), dual_step(slack), aim(slack),
          w(slack), weight(path_weight), scaled_(slack), work_(slack)
    {
    }

    /// Puts the dual on the central path.
    void centre(double mu)
    {
        const double factor = weight * mu / form(slack, slack);
        for (size_t n = 0; n < dual.size(); ++n)
            dual[n] = (n ? -factor : factor) * slack[n];
    }

    /// Finds the scaling at the present point, and aims at the optimum.
    void scale()
    {
        const double s = std::sqrt(form(slack, slack)), z = std::sqrt(form(dual, dual));
        const double norm = std::sqrt(2 + 2 * gap(0) / (s * z));
        const double of_slack = 1 / (s * norm), of_dual = 1 / (z * norm);
        eta = std::sqrt(s / z);
        determinant_ = s * z;
        for (size_t n = 0; n < w.size(); ++n)
            w[n] = of_slack * slack[n] - of_dual * dual[n];
        w[0] = of_slack * slack[0] + of_dual * dual[0];
        transform(dual, +1, scaled_);
        std::fill(aim.begin(), aim.end(), 0);
    }

    /// Aims at the central path at `mu`, less a share of the last step's second-order term.
    void correct(double mu, double share)
    {
        transform(slack_step, -1, aim);
        transform(dual_step, +1, work_);
        const double head = weight * mu - share * dot(aim.data(), work_.data(), aim.size());
        for (size_t n = 1; n < aim.size(); ++n)
            work_[n] = -share * (aim[0] * work_[n] + work_[0] * aim[n]);
        work_[0] = head;
        // Divides by the scaled point, in the cone's Jordan algebra.
        work_[0] = form(scaled_, work_) / determinant_;
        const double inverse = 1 / scaled_[0];
        for (size_t n = 1; n < aim.size(); ++n)
            work_[n] = (work_[n] - work_[0] * scaled_[n]) * inverse;
        transform(work_, -1, aim);
    }

    /// slack . dual after a step of that length.
    double gap(double length) const
    {
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (size_t n = 0; n < slack.size(); ++n)
            sum += (slack[n] + length * slack_step[n]) * (dual[n] + length * dual_step[n]);
        return sum;
    }

    /// The reciprocal of the step length at which the slack or the dual leaves the cone.
    double inverse_reach() const
    {
        return std::max(inverse_reach(slack, slack_step), inverse_reach(dual, dual_step));
    }

    void advance(double length)
    {
        add_scaled(length, slack_step.data(), slack.size(), slack.data());
        add_scaled(length, dual_step.data(), dual.size(), dual.data());
    }

    Vector slack, dual, slack_step, dual_step, aim, w;
    double weight, eta = 1;

private:
    static double tails(const Vector& a, const Vector& b)
    {
        return dot(a.data() + 1, b.data() + 1, a.size() - 1);
    }

    static double form(const Vector& a, const Vector& b) { return a[0] * b[0] - tails(a, b); }

    static double inverse_reach(const Vector& x, const Vector& step)
    {
        const double a = form(x, x), b = form(x, step), c = form(step, step);
        return (std::sqrt(std::max(b * b - a * c, 0.)) - b) / a;
    }

    /// Multiplies by W to the power of +1 or -1.
    void transform(const Vector& x, int power, Vector& out) const
    {
        const double along = power * tails(w, x), factor = power > 0 ? eta : 1 / eta;
        const double shift = power * (x[0] + along / (1 + w[0]));
        for (size_t n = 1; n < x.size(); ++n)
            out[n] = factor * (x[n] + shift * w[n]);
        out[0] = factor * (w[0] * x[0] + along);
    }

    Vector scaled_, work_;
    double determinant_ = 1;
};

} // namespace gr::isac
