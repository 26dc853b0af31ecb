#pragma once

#include <gnuradio/isac/radar/detection/observation.h>

#include <algorithm>

namespace gr::isac
{

template <class T>
T median(std::vector<T> values)
{
    std::nth_element(values.begin(), values.begin() + values.size() / 2, values.end());
    return values[values.size() / 2];
}

inline void sort_by_power(std::vector<Candidate>& all)
{
    std::stable_sort(all.begin(), all.end(), [](auto& a, auto& b) { return a.power > b.power; });
}

} // namespace gr::isac
