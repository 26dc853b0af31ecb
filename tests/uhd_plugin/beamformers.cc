#include "beamformers.h"

#include <cmath>

namespace test_usrp
{

void Pointing::turn(Tick tick, int beam, Tick settling)
{
    turns_.erase(turns_.lower_bound(tick), turns_.end());
    turns_[tick] = -1;
    turns_[tick + settling] = beam;
}

int Pointing::beam_at(Tick tick) const
{
    const auto next = turns_.upper_bound(tick);
    return next == turns_.begin() ? first_ : std::prev(next)->second;
}

std::complex<double> Pointing::gain(int beam, double sine) const
{
    constexpr int elements = 8;
    if (beam < 0)
        return 0;
    if (!is_array_)
        return std::polar(1.0, 2 * M_PI * tx_spacing * beam * sine);
    std::complex<double> sum;
    for (int k = 0; k < elements; ++k)
        sum += std::polar(1.0, M_PI * k * (sine - std::sin((5 * beam - 45) * M_PI / 180)));
    return sum / double(elements);
}

Pointing Pointing::since(Tick tick) const
{
    Pointing rest(is_array_, beam_at(tick));
    rest.turns_.insert(turns_.upper_bound(tick), turns_.end());
    return rest;
}

void Pointing::forget_until(Tick tick)
{
    first_ = beam_at(tick);
    turns_.erase(turns_.begin(), turns_.upper_bound(tick));
}

/// Beamformers wake up on some beam, which a driver must not count on.
Beamformers::Beamformers(Wiring wiring, Tick settling, Tick shortest_pulse)
    : wiring_(wiring), settling_(settling), shortest_pulse_(shortest_pulse)
{
    const bool has_arrays = wiring != Wiring::none && wiring != Wiring::rf_switch;
    for (size_t end = 0; end < 2; ++end) {
        ports_[end].beam = has_arrays ? 7 : 0;
        ends[end] = Pointing(has_arrays, ports_[end].beam);
    }
}

void Beamformers::drive(Tick tick, uint32_t levels)
{
    for (size_t end = 0; end < 2; ++end) {
        Port& port = ports_[end];
        const uint32_t lines = levels >> 12 * end & 0xfff, rising = lines & ~port.lines;
        if (lines == port.lines)
            continue;
        const bool is_seen = tick - port.changed >= shortest_pulse_;
        int beam = port.beam;
        if (wiring_ == Wiring::parallel)
            beam = lines & 63;
        if (wiring_ == Wiring::rf_switch && end == 0)
            beam = lines & 3;
        if (wiring_ == Wiring::step && is_seen)
            beam = rising & 2 ? 0 : (beam + (rising & 1)) % 64;
        if (wiring_ == Wiring::tmytek && is_seen)
            beam = read_tmytek(port, lines, end == 1);
        if (beam != port.beam)
            ends[end].turn(tick, port.beam = beam, settling_);
        port.lines = lines;
        port.changed = tick;
    }
}

/// Bits come in as the clock rises, the highest first, and count once the latch falls. There is a
/// beam only in the right mode, and while the gains and the phases are those of one entry.
int Beamformers::read_tmytek(Port& port, uint32_t lines, bool is_receiver)
{
    constexpr uint32_t deselect = 1, tx_enable = 4, clock = 8, data = 16, low = 32, latch = 64,
                       rx_enable = 512;
    const uint32_t rising = lines & ~port.lines, falling = port.lines & ~lines;
    if (falling & deselect)
        port.shifted = port.bits = 0;
    if (rising & clock && !(port.lines & deselect)) {
        port.shifted = port.shifted << 1 | (port.lines & data ? 1 : 0);
        ++port.bits;
    }
    if (falling & latch && port.lines & deselect && port.bits == 13) {
        const int address = port.shifted / 64, entry = port.shifted % 64;
        if (address == (is_receiver ? 0x54 : 0x58))
            port.gains = entry;
        if (address == (is_receiver ? 0x70 : 0x78))
            port.phases = entry;
    }
    const bool is_on =
        (lines & (tx_enable | rx_enable | low)) == (is_receiver ? rx_enable : tx_enable);
    return is_on && port.gains == port.phases ? port.phases : -1;
}

void Beamformers::set_over_usb(Tick tick, int tx, int rx)
{
    if (wiring_ != Wiring::usb)
        return;
    ends[0].turn(tick, tx, settling_);
    ends[1].turn(tick, rx, settling_);
}

} // namespace test_usrp
