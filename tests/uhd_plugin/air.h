#pragma once

#include "beamformers.h"

#include <array>
#include <complex>
#include <cstdint>
#include <random>
#include <vector>

namespace test_usrp
{

using Sample = std::complex<float>;

constexpr size_t max_channels = 4;

/// Samples that left the antenna without a break.
struct Emission {
    Tick start;
    std::vector<Sample> samples;
    size_t channel = 0;
};

/// A point that reflects. The leakage is the first, at range 0.
struct Target {
    double range_m, velocity_mps, gain_db, azimuth_deg;
};

/// A way by which the other radio is heard.
struct Path {
    double length_m, gain_db;
    double departure_deg, arrival_deg; ///< At the other radio's antennas, and at ours.
};

struct Scene {
    std::vector<Target> targets;
    std::vector<Path> paths;
    double walk_m;     ///< A target turns round each time that it has gone this far.
    double carrier;    ///< On the air, in Hz; 0 is the frequency that the radio is tuned to.
    double loop_delay; ///< The radio's own, in samples.
    double noise_db;   ///< Relative to full scale.
    bool has_arrays;   ///< The leakage then passes along them, but for a part that meets no beam.
};

/// What the host has set, by the radio's own reference. Gains have the synthesizers' phases.
struct Tuning {
    double clock_rate;
    Tick decimation;
    std::array<Sample, max_channels> tx_gains;
    double tx_frequency;
    double duc_shift; ///< In Hz, with a phase that restarts at each burst.
    std::array<Sample, max_channels> rx_gains;
    std::array<double, max_channels> rx_frequencies; ///< With the DDC's, whose phase runs on.
};

/// What another radio has sent.
struct Visitor {
    Tuning tuning;
    double offset; ///< How much faster its reference runs than ours, as a share.
    double origin; ///< Our tick at its tick 0.
    std::vector<Emission> emissions;
    Pointing beams;
};

/// The samples that a receiver asks for.
struct Capture {
    Tuning tuning;
    Tick start;
    long count;
    std::vector<Sample*> channels;
    Pointing tx_beams, rx_beams;
};

/// From transmit antennas that stand `tx_spacing` apart, to receive antennas half a wavelength
/// apart. It shares no code with the simulator of gr-isac.
class Air
{
public:
    /// No echo lasts longer than this many samples after its emission.
    static constexpr Tick reach = 4096;

    Air(Scene scene, unsigned seed);

    /// Writes noise, the echoes of our own emissions, and the visitor's. Targets set out at
    /// `epoch`.
    void receive(const Capture& capture, const std::vector<Emission>& emissions, Tick epoch,
                 const Visitor& visitor);

private:
    struct Arrival;

    double carrier(const Tuning& tuning) const;
    Arrival echo(const Target& target, const Emission& sent, Tick epoch,
                 const Capture& capture) const;
    Arrival visit(const Path& path, const Emission& sent, const Visitor& visitor,
                  const Capture& capture) const;
    void add(const std::vector<Sample>& padded, const Arrival& arrival, const Capture& capture);

    Scene scene_;
    std::mt19937 random_;
    std::vector<Sample> noise_;
    std::vector<std::pair<long, long>> touched_; ///< The spans of a capture that hold a signal.
};

/// Rounds and clips to the 16 bits of the wire format.
void quantise(Sample* samples, long count);

} // namespace test_usrp
