#pragma once

#include "residual.h"

namespace gr::isac
{

struct Candidate {
    double power, delay, doppler;
    double threshold;         ///< The least energy that makes it a target
    bool is_sideband = false; ///< Then it is no target, but may show that one beside it is no point
};

/// What static echoes leave beside zero Doppler, even after the clean-up.
///
/// Leakage drifts and vibrates, and with phase noise every static echo keeps a trace of it. Such a
/// modulation is small, and has equal sidebands at opposite Doppler shifts, which a target has not.
class Sidebands
{
public:
    Sidebands(const Residual& residual, const SearchSettings& settings);

    bool explain(const Peak& peak, const Candidate& candidate) const;
    /// What a drift may give to a fit there. With no window it reaches far along Doppler.
    double unwindowed(const Peak& peak) const;

private:
    const Residual& residual_;
    double fastest_drift_;
    std::vector<double> levels_;
    double reference_delay_ = 0, reference_error_ = 0;
};

/// Picks the peaks of a residual's map that are worth a fit, the strongest first.
class Candidates
{
public:
    Candidates(const Residual& residual, const SearchSettings& settings);

    /// Those that pass CFAR, and strong echoes from beyond the map, which must go for their
    /// sidelobes.
    std::vector<Candidate> clear(double noise) const;

    /// Those below CFAR's threshold. The windows and the spacing of the bins cost about 4 dB, which
    /// a fit wins back.
    std::vector<Candidate> faint(double noise) const;

private:
    struct Test;

    std::vector<Candidate> on_map(const Test& test, std::vector<Candidate> sources) const;
    std::vector<Candidate> beyond_map(double noise) const;
    Candidate refined(const Peak& peak) const;
    double ridge(const Peak& peak) const;

    const Residual& residual_;
    const SearchSettings& settings_;
    Sidebands sidebands_;
};

} // namespace gr::isac
