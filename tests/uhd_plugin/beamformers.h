#pragma once

#include <array>
#include <complex>
#include <cstdint>
#include <map>
#include <string>

namespace test_usrp
{

/// A time, in periods of the master clock since the device was opened.
using Tick = int64_t;

/// What hangs on the GPIO ports: the transmitter's on GPIO0, and the receiver's on GPIO1.
enum class Wiring {
    none,
    usb,      ///< Nothing: the beamformers are set from the host.
    parallel, ///< The beam's number is on lines 0 to 5.
    step,     ///< A pulse on line 0 takes the next beam, and one on line 1 the first.
    tmytek,   ///< A BBox.
    rf_switch ///< Lines 0 and 1 of GPIO0 choose the transmit antenna.
};

/// The beams that one end has had. Beam k of its 8 elements points to 5k - 45 degrees.
class Pointing
{
public:
    Pointing() = default;
    Pointing(bool is_array, int beam) : is_array_(is_array), first_(beam) {}

    /// No beam stands for `settling` ticks.
    void turn(Tick tick, int beam, Tick settling);
    /// Negative while none stands.
    int beam_at(Tick tick) const;
    /// Without an array, a beam is one of the antennas that a switch chooses from.
    std::complex<double> gain(int beam, double sine) const;
    Pointing since(Tick tick) const;
    void forget_until(Tick tick);

private:
    bool is_array_ = false;
    int first_ = 0;
    std::map<Tick, int> turns_;
};

/// From one transmit antenna to the next, in wavelengths: the four receive antennas' span.
constexpr double tx_spacing = 2;

/// Reads the pins as the hardware on them would. It shares no code with the drivers of gr-isac.
class Beamformers
{
public:
    Beamformers(Wiring wiring, Tick settling, Tick shortest_pulse);

    /// The 24 lines take these levels. Times must not go back.
    void drive(Tick tick, uint32_t levels);
    void set_over_usb(Tick tick, int tx, int rx);

    std::array<Pointing, 2> ends; ///< The transmitter's and the receiver's.

private:
    struct Port {
        uint32_t lines = 0, shifted = 0;
        Tick changed = -1'000'000;
        int beam = 7, bits = 0, gains = -1, phases = -1;
    };

    int read_tmytek(Port& port, uint32_t lines, bool is_receiver);

    Wiring wiring_;
    Tick settling_, shortest_pulse_;
    std::array<Port, 2> ports_;
};

} // namespace test_usrp
