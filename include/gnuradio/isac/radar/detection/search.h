#pragma once

#include <gnuradio/isac/radar/cpi/range_doppler.h>
#include <gnuradio/isac/radar/detection/floor.h>
#include <gnuradio/isac/radar/detection/observation.h>
#include <gnuradio/isac/radar/detection/pattern.h>

#include <optional>

namespace gr::isac
{

struct FoundEcho {
    Complex amplitude;
    Position position;
    double energy;                           ///< less what clutter removal takes
    double delay_variance, doppler_variance; ///< over the noise power
    double misfit; ///< If it stands for a body that is no point: the most power that it leaves
    double delay_doubt, doppler_doubt; ///< How far off those of its aliases lie that fit as well
    double pair_energy; ///< If it is one of two points within a cell: the energy of their sum
};

/// What static echoes may leave beside zero Doppler. Each array is null, or has a level for each
/// column of the map.
struct Residues {
    const float* sidebands; ///< Under it, a peak that is slow or has a mirror image is a sideband
    const float* floors;    ///< Under it, any peak is
    double fastest_drift;   ///< In Doppler cells: what counts as slow
};

struct SearchSettings {
    CfarRule rule;
    double pfa;          ///< That of the rule
    CfarRule faint_rule; ///< A laxer one for peaks that a fit must confirm
    double faint_pfa;    ///< Unless that is above pfa, there is no such search
    size_t limit;        ///< The most echoes on the map to look for
    double fastest;      ///< In Doppler cells: no faster peak is looked at
    Residues residues;
    Pattern pattern;
    Span delays, dopplers;        ///< Where targets are taken to be, if that decides among aliases
    double migration_per_doppler; ///< The bandwidth over the carrier
    double migration_deviation;   ///< The least by which migration may stray from that
    double harmless_snr;          ///< An echo with less hides nothing
    double budget;                ///< In the unit of Observation::work
    std::optional<FloorSettings> floor; ///< Without them the noise is taken to be white
};

struct SearchResult {
    std::vector<FoundEcho> echoes;
    Floor floor;
    bool is_cut_short; ///< by the limit
};

/// CLEAN: detect, fit, subtract, and look again, for as long as the budget lasts.
///
/// A peak counts only if it is still there once all stronger echoes are subtracted. So sidelobes
/// give no ghosts and hide nothing, whatever the data, the power allocation or the holes make them.
SearchResult search(Observation& observation, const SearchSettings& settings);

/// Where a search of a grid writes what it leaves, summed into that many rows, with the points that
/// are slower than `slow` put back.
struct Remainder {
    float* cells;
    size_t rows;
    double slow;
};

/// The same for a grid. `power` is its map, or null.
SearchResult search_grid(const RangeDoppler& kernel, const float* grid,
                         const RangeDoppler::Weights& weights, const float* power,
                         const SearchSettings& settings, const Remainder& remainder);

/// Writes the matched filter's output [position, row] along each position's delay, for a grid less
/// the static channel `response`.
void histories(const EchoGrid& grid, const GridAxes& axes, const Sample* response,
               const std::vector<Position>& positions, Sample* out);

} // namespace gr::isac
