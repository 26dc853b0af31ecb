#pragma once

#include <gnuradio/isac/simulation/echo.h>

#include <array>

namespace gr::isac
{

constexpr size_t delay_tap_count = 2 * echo_reach;
using DelayTaps = std::array<float, delay_tap_count>;

/// Tap i weighs the sample i - echo_reach places after the whole-sample delay.
DelayTaps delay_taps(double fraction);

} // namespace gr::isac
