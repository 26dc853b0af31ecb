#include "arrays.h"

#include <gnuradio/isac/allocation.h>
#include <gnuradio/isac/peak_limit.h>

#include <cmath>

using namespace gr::isac;

namespace
{

size_t count_subcarriers(const Array<double>& snr)
{
    if (snr.size() == 0)
        throw py::value_error("snr must not be empty");
    return snr.size();
}

RateCurve curve_of(const Array<double>& table)
{
    return {table.data(), size_t(table.size()) / RateCurve::columns};
}

/// The fields of dsp.allocation.problem.PowerProblem.
using Problem =
    std::tuple<Array<double>, Array<double>, Array<double>, Array<double>, double, double, double>;

PowerProblem problem_of(const Problem& fields)
{
    const auto& [snr, reward, ceiling, table, rate_weight, max_variance, floor] = fields;
    const size_t count = count_subcarriers(snr);
    require_size(reward, count, "reward");
    require_size(ceiling, count, "ceiling");
    return {snr.data(),      reward.data(), ceiling.data(), count,
            curve_of(table), rate_weight,   max_variance,   floor};
}

py::tuple solve(const Problem& fields)
{
    const PowerProblem problem = problem_of(fields);
    Array<double> power(problem.count);
    const Multipliers found = without_gil(solve_allocation, problem, power.mutable_data());
    return py::make_tuple(power, py::make_tuple(found.level, found.mu));
}

py::tuple solve_with_peak(const Problem& fields, const Array<double>& phasors, double limit,
                          double penalty, double tolerance)
{
    const PowerProblem problem = problem_of(fields);
    const size_t lags = count_rows(phasors, 2 * problem.count, "phasors");
    Array<double> power(problem.count), multipliers(2 * lags);
    const double peak =
        without_gil(solve_peak_limited, problem, PeakLimit{phasors.data(), lags, limit, penalty},
                    tolerance, power.mutable_data(), multipliers.mutable_data());
    return py::make_tuple(power, peak, multipliers);
}

double bound(const Problem& fields, std::pair<double, double> multipliers)
{
    return without_gil(dual_bound, problem_of(fields),
                       Multipliers{multipliers.first, multipliers.second});
}

double highest(const Array<double>& snr, const Array<double>& table)
{
    const size_t count = count_subcarriers(snr);
    py::gil_scoped_release unlocked;
    return highest_rate(snr.data(), count, curve_of(table));
}

Array<double> rates_at(const Array<double>& snr, const Array<double>& table)
{
    const RateCurve curve = curve_of(table);
    Array<double> rates(snr.size());
    const double* from = snr.data();
    double* to = rates.mutable_data();
    for (py::ssize_t n = 0, count = snr.size(); n < count; ++n)
        to[n] = std::isnan(from[n]) ? from[n] : curve.at(from[n]).value;
    return rates;
}

} // namespace

PYBIND11_MODULE(allocation, m)
{
    m.def("solve", solve, "problem"_a);
    m.def("solve_with_peak", solve_with_peak, "problem"_a, "phasors"_a, "limit"_a, "penalty"_a,
          "tolerance"_a);
    m.def("dual_bound", bound, "problem"_a, "multipliers"_a);
    m.def("highest_rate", highest, "snr"_a, "table"_a);
    m.def("rates", rates_at, "snr"_a, "table"_a);
}
