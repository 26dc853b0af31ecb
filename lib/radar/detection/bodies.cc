#include "bodies.h"

namespace gr::isac
{
namespace
{

// In cells: how far a box may reach from its seed's middle.
constexpr double delay_reach = 8, doppler_reach = 24;
/// The window widens a body by about this much on each side.
constexpr double widening = 0.75;
/// A body ends where the map falls to this share of its peak, which is above the window's
/// sidelobes.
constexpr double edge = 5e-4;

} // namespace

bool Box::holds(double at_delay, double at_doppler, const MapAxis& dopplers, double margin) const
{
    return std::abs(at_delay - delay.middle()) <= delay.reach() + margin &&
           std::abs(dopplers.fold(at_doppler - doppler.middle())) <= doppler.reach() + margin;
}

bool Box::touches(const Box& other, const MapAxis& dopplers) const
{
    const double apart = dopplers.fold(other.doppler.middle() - doppler.middle());
    return std::abs(other.delay.middle() - delay.middle()) <
               delay.reach() + other.delay.reach() + 2 * widening &&
           std::abs(apart) < doppler.reach() + other.doppler.reach() + 2 * widening;
}

bool Box::absorb(const Box& other, const MapAxis& dopplers)
{
    Box both{delay, doppler, std::max(misfit, other.misfit), std::max(energy, other.energy)};
    const double middle =
        doppler.middle() + dopplers.fold(other.doppler.middle() - doppler.middle());
    both.delay.include(other.delay.low, other.delay.high);
    both.doppler.include(middle - other.doppler.reach(), middle + other.doppler.reach());
    if (both.delay.reach() > delay_reach + widening ||
        both.doppler.reach() > doppler_reach + widening)
        return false;
    *this = both;
    return true;
}

Box grown(Box box, const Observation& observation, const Floor& floor)
{
    const MapAxis &delays = observation.delays, &dopplers = observation.dopplers;
    const long left = std::max(delays.index(box.delay.middle() - delay_reach), 0L);
    const long right = std::min(delays.index(box.delay.middle() + delay_reach), delays.count - 1);
    const long down =
        std::min(std::lround(doppler_reach / dopplers.step), (dopplers.count - 1) / 2);
    const long top = dopplers.index(box.doppler.middle()) - down, bottom = top + 2 * down;
    const long width = std::max(right - left + 1, 0L);

    std::vector<bool> is_seen((bottom - top + 1) * width);
    std::vector<std::pair<long, long>> open;
    const auto visit = [&](long row, long column) {
        if (row < top || row > bottom || column < left || column > right)
            return;
        auto seen = is_seen[(row - top) * width + column - left];
        if (!seen)
            seen = true, open.emplace_back(row, column);
    };
    for (long row = dopplers.index(box.doppler.low); row <= dopplers.index(box.doppler.high); ++row)
        for (long column = delays.index(box.delay.low); column <= delays.index(box.delay.high);
             ++column)
            visit(row, column);
    for (const auto& [row, column] : open)
        box.misfit = std::max<double>(box.misfit, observation.cell(row, column));

    const double least = edge * box.misfit;
    while (!open.empty()) {
        const auto [row, column] = open.back();
        open.pop_back();
        const double noise = floor.noise * floor.at(observation.index(row, column));
        if (observation.cell(row, column) <= std::max(least, 6 * noise))
            continue;
        box.misfit = std::max<double>(box.misfit, observation.cell(row, column));
        box.energy += observation.cell(row, column) * delays.step * dopplers.step;
        box.delay.include(delays.position(column) + widening, delays.position(column) - widening);
        box.doppler.include(dopplers.position(row) + widening, dopplers.position(row) - widening);
        for (long i = 0; i < 9; ++i)
            visit(row + i / 3 - 1, column + i % 3 - 1);
    }
    return box;
}

} // namespace gr::isac
