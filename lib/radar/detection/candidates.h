#pragma once

#include <gnuradio/isac/radar/detection/search.h>

#include <optional>

namespace gr::isac
{

/// Picks the peaks of an observation's map that are worth a fit, the strongest first.
class Candidates
{
public:
    Candidates(Observation& observation, const SearchSettings& settings);

    /// Those that pass CFAR, and strong echoes from beyond the map, which must go for their
    /// sidelobes.
    std::vector<Candidate> clear(const Floor& floor) const;

    /// Those below CFAR's threshold. The windows and the spacing of the bins cost about 4 dB, which
    /// a fit wins back.
    std::vector<Candidate> faint(const Floor& floor) const;

private:
    struct Test;

    std::vector<Candidate> on_map(const Test& test, std::vector<Candidate> sources) const;
    std::optional<Candidate> strongest(const Floor& floor) const;
    Candidate refined(const Peak& peak) const;
    bool is_sideband(const Peak& peak) const;
    double unwindowed(const Peak& peak, const Floor& floor) const;
    double ridge(const Peak& peak, const Floor& floor) const;

    Observation& observation_;
    const SearchSettings& settings_;
};

} // namespace gr::isac
