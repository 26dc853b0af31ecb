#include "arrays.h"

#include <gnuradio/isac/allocation.h>
#include <gnuradio/isac/rate.h>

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

PowerProblem problem_of(const Array<double>& snr, const Array<double>& reward, bool qpsk,
                        double rate_weight, double max_variance, double floor)
{
    const size_t count = count_subcarriers(snr);
    require_size(reward, count, "reward");
    return {snr.data(), reward.data(), count, qpsk, rate_weight, max_variance, floor};
}

py::tuple solve(const Array<double>& snr, const Array<double>& reward, bool qpsk,
                double rate_weight, double max_variance, double floor)
{
    const PowerProblem problem = problem_of(snr, reward, qpsk, rate_weight, max_variance, floor);
    Array<double> power(snr.size());
    Multipliers found;
    {
        py::gil_scoped_release unlocked;
        found = solve_allocation(problem, power.mutable_data());
    }
    return py::make_tuple(power, py::make_tuple(found.level, found.mu));
}

double bound(const Array<double>& snr, const Array<double>& reward, bool qpsk, double rate_weight,
             double max_variance, double floor, std::pair<double, double> multipliers)
{
    const PowerProblem problem = problem_of(snr, reward, qpsk, rate_weight, max_variance, floor);
    py::gil_scoped_release unlocked;
    return dual_bound(problem, {multipliers.first, multipliers.second});
}

double highest(const Array<double>& snr, bool qpsk)
{
    const size_t count = count_subcarriers(snr);
    py::gil_scoped_release unlocked;
    return highest_rate(snr.data(), count, qpsk);
}

Array<double> qpsk_rates(const Array<double>& snr)
{
    Array<double> rates(snr.size());
    const double* from = snr.data();
    double* to = rates.mutable_data();
    for (py::ssize_t n = 0, count = snr.size(); n < count; ++n)
        to[n] = std::isnan(from[n]) ? from[n] : qpsk_rate(from[n]).value;
    return rates;
}

} // namespace

PYBIND11_MODULE(allocation, m)
{
    m.def("solve", solve, "snr"_a, "reward"_a, "qpsk"_a, "rate_weight"_a, "max_variance"_a,
          "floor"_a);
    m.def("dual_bound", bound, "snr"_a, "reward"_a, "qpsk"_a, "rate_weight"_a, "max_variance"_a,
          "floor"_a, "multipliers"_a);
    m.def("highest_rate", highest, "snr"_a, "qpsk"_a);
    m.def("qpsk_rates", qpsk_rates, "snr"_a);
}
