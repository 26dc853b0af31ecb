#pragma once

#include <array>
#include <complex>
#include <cstdint>
#include <random>
#include <vector>

namespace test_usrp
{

using Sample = std::complex<float>;
/// A time, in periods of the master clock since the device was opened.
using Tick = int64_t;

constexpr size_t max_channels = 4;

/// Samples that left the antenna without a break.
struct Emission {
    Tick start;
    std::vector<Sample> samples;
};

/// A point that reflects. The leakage is one at range 0.
struct Target {
    double range_m, velocity_mps, gain_db, azimuth_deg;
};

struct Scene {
    std::vector<Target> targets;
    double walk_m;     ///< A target turns round each time that it has gone this far.
    double carrier;    ///< On the air, in Hz; 0 is the frequency that the radio is tuned to.
    double loop_delay; ///< The radio's own, in samples.
    double noise_db;   ///< Relative to full scale.
};

/// What the host has set.
struct Tuning {
    double clock_rate, frequency;
    Tick decimation;
    std::array<Sample, max_channels> gains; ///< Of both amplifiers, with the synthesizers' phase.
    double duc_shift;                       ///< In Hz, with a phase that restarts at each burst.
    /// In Hz, with a phase that runs on: the synthesizers' difference, and the DDC's frequency.
    std::array<double, max_channels> shifts;
};

/// From the transmitter to receive antennas that stand half a wavelength apart. It shares no code
/// with the simulator of gr-isac.
class Air
{
public:
    /// No echo lasts longer than this many samples after its emission.
    static constexpr Tick reach = 4096;

    Air(Scene scene, unsigned seed);

    /// Writes `count` samples from `start` on for each channel. The targets set out at `epoch`.
    void receive(const std::vector<Emission>& emissions, const Tuning& tuning, Tick epoch,
                 Tick start, long count, const std::vector<Sample*>& channels);

private:
    void add_echo(const Target& target, const Emission& emission, const Tuning& tuning, Tick epoch,
                  Tick start, long count, const std::vector<Sample*>& channels) const;

    Scene scene_;
    std::mt19937 random_;
    std::vector<Sample> noise_;
};

/// Rounds and clips to the 16 bits of the wire format.
void quantise(Sample* samples, long count);

} // namespace test_usrp
