#pragma once

#include <gnuradio/isac/radar/cpi/echo_grid.h>

namespace gr::isac
{

/// A peak of an ambiguity function: an echo that far from another, or as far to the opposite side,
/// has that share of its power in common with it.
struct Ambiguity {
    double delay, doppler, level;
};

/// What the power that was sent on a grid can tell apart.
struct Pattern {
    /// Whether that power is near enough to a spectrum times a history. A staggered comb's is not.
    bool is_separable;
    /// The few highest that could be taken for the main lobe. Of equal ones the nearest come first.
    std::vector<Ambiguity> ambiguities;

    double highest() const { return ambiguities.empty() ? 0 : ambiguities[0].level; }
    /// Whether many lobes are nearly as high as the main one, so that their noise is alike too.
    bool is_periodic() const { return highest() > 0.8; }
    /// Whether its holes give an echo high sidelobes all around.
    bool is_sparse() const
    {
        const auto is_in_doppler = [](const Ambiguity& each) { return each.doppler != 0; };
        return !is_separable || is_periodic() ||
               std::any_of(ambiguities.begin(), ambiguities.end(), is_in_doppler);
    }
};

/// It counts as separable while its holes would have had no more than `most_holes` of its energy.
Pattern pattern_of(const EchoGrid& grid, const GridAxes& axes, double most_holes);

} // namespace gr::isac
