#pragma once

#include <gnuradio/isac/radar/cpi/range_doppler.h>
#include <gnuradio/isac/radar/detection/cfar.h>

namespace gr::isac
{

struct FoundEcho {
    std::complex<double> amplitude;
    Position position;
    double energy;                           ///< less what clutter removal takes
    double delay_variance, doppler_variance; ///< over the noise power
    double misfit; ///< If it stands for a body that is no point: the most power that it leaves
};

/// Which static echoes may have sidebands, which are then not taken for targets.
enum class Modulated { none, leakage, all };

struct SearchSettings {
    CfarRule rule;
    double pfa;          ///< That of the rule
    CfarRule faint_rule; ///< A laxer one for peaks that a fit must confirm
    double faint_pfa;    ///< Unless that is above pfa, there is no such search
    size_t limit;        ///< The most echoes on the map to look for
    double fastest;      ///< In Doppler cells
    Modulated modulated;
    double fastest_drift; ///< In Doppler cells: their slower sidebands need not be symmetric
    double migration_per_doppler; ///< The bandwidth over the carrier
    double migration_deviation;   ///< The least by which migration may stray from that
    double harmless_snr;          ///< An echo with less hides nothing
    double budget; ///< Of work. Subtracting an echo takes 1 for each cell of the grid
    /// What is left is summed into this many rows, with the points slower than `slow` put back.
    size_t remainder_rows;
    double slow;
};

struct SearchResult {
    std::vector<FoundEcho> echoes;
    double noise;
    bool is_cut_short; ///< by the limit
};

/// CLEAN: detect, fit, subtract, and look again, for as long as the budget lasts.
///
/// A peak counts only if it is still there once all stronger echoes are subtracted. So sidelobes
/// give no ghosts and hide nothing, whatever the data, the power allocation or the missing frames
/// make them. `power` is the grid's map, or null. `remainder` gets the rows that the settings ask.
SearchResult search(const RangeDoppler& kernel, const float* grid,
                    const RangeDoppler::Weights& weights, const float* power,
                    const SearchSettings& settings, float* remainder);

/// Writes the matched filter's output [position, row] along each position's delay, for a grid less
/// the static channel `response`.
void histories(const EchoGrid& grid, const Sample* response, const std::vector<Position>& positions,
               Sample* out);

} // namespace gr::isac
