"""A room as a Wi-Fi card hears it, and the logs that the cards' tools would write of that."""

import struct

import numpy as np
from harness import complex_noise

C, SPACING_HZ = 299_792_458.0, 312.5e3
# IEEE 802.11n's grouping by 2 at 20 MHz, and by 4 at 40 MHz.
INTEL_20 = np.r_[-28:-1:2, -1, 1:28:2, 28]
INTEL_40 = np.r_[-58:0:4, 2:59:4]
WALLS = (0, 1), (21, 0.3), (47, 0.2)
ADDRESS = "02:00:00:00:00:01"


def paths(frequencies, lengths_m):
    return np.exp(-2j * np.pi * np.multiply.outer(lengths_m, frequencies) / C)


def room(rng, frequencies, times_s, movers=(), antennas=1, walls=WALLS):
    """Coherent and without noise. A mover has its excess path at each time, and an amplitude."""
    echoes = [a * paths(frequencies, m + 0 * times_s) for m, a in (*walls, *movers)]
    turns = np.exp(2j * np.pi * rng.random((antennas, len(echoes))))
    return np.einsum("ae,etk->atk", turns, echoes)


def heard(rng, channel, frequencies):
    """At an SNR of 30 dB, and with each packet's own phase, gain, and delay of up to 300 ns."""
    count = channel.shape[1]
    own = paths(frequencies, rng.uniform(0, 90, count)) * rng.uniform(0.5, 1, (count, 1))
    return (channel + 0.03 * complex_noise(rng, *channel.shape)) * own


def whole_numbers(channel, peak):
    return np.round(channel * peak / np.abs(channel).max())


def intel_record(time_us, values, antennas=(0, 1, 2), rate=0x101):
    """`values` is [chain, stream, subcarrier], and `antennas` has each chain's."""
    bits = at = 0
    for subcarrier in values.transpose(2, 0, 1):
        at += 3
        for value in subcarrier.ravel():
            bits |= (int(value.real) & 255 | (int(value.imag) & 255) << 8) << at
            at += 16
    payload = bits.to_bytes((at + 7) // 8, "little")
    selection = sum(antenna << 2 * chain for chain, antenna in enumerate(antennas))
    levels = 40, 40, 40, -90, 30
    fields = time_us % 2**32, 0, 0, *values.shape[:2], *levels, selection, len(payload), rate
    record = b"\xbb" + struct.pack("<IHH5BbBBHH", *fields) + payload
    return struct.pack(">H", len(record)) + record


def nexmon_words(values, chip):
    """In the FFT's order: pairs of int16, or floats with signs, magnitudes and one exponent."""
    if chip in (1, 101):
        return np.c_[values.real, values.imag].astype("<i2").tobytes()
    mantissa, exponent = {3: (9, 5), 106: (12, 6)}[chip]
    parts = np.array([values.real, values.imag]).astype(int)
    real, imaginary = np.abs(parts) | (parts < 0) << (mantissa - 1)
    return ((real << mantissa | imaginary) << exponent | 2).astype("<u4").tobytes()


def nexmon_datagram(words, chip, chanspec, number=0, core=0, stream=0, address=ADDRESS):
    ethernet = b"\xff" * 6 + b"NEXMON\x08\x00" + bytes(28)
    header = b"\x11\x11\xc4\x88" + bytes.fromhex(address.replace(":", ""))
    return (
        ethernet + header + struct.pack("<4H", number, core | stream << 3, chanspec, chip) + words
    )


def pcap(frames, order="<", ticks=10**6):
    """Of frames with their times."""
    magic = 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D
    parts = [struct.pack(f"{order}IHH4I", magic, 2, 4, 0, 0, 2**16, 1)]
    for time_s, frame in frames:
        seconds, fraction = divmod(round(time_s * ticks), ticks)
        parts += [struct.pack(f"{order}4I", 1_700_000_000 + seconds, fraction, *[len(frame)] * 2)]
        parts += [frame]
    return b"".join(parts)


def esp32_line(time_us, values, secondary=0, is_espressif=False, address=ADDRESS):
    """On channel 6. Each value is its imaginary part and then its real part."""
    numbers = [str(int(part)) for value in values for part in (value.imag, value.real)]
    time_us = (time_us + 2**31 * is_espressif) % 2**32 - 2**31 * is_espressif
    fields = f"{address},-50,11,1,7,0,1,1,0,0,0,0,-97,0,6,{secondary},{time_us},0,135,0"
    if is_espressif:
        return f'CSI_DATA,7,{fields},{len(numbers)},1,"[{",".join(numbers)}]"\n'
    return f"CSI_DATA,STA,{fields},0,6.37734,{len(numbers)},[{' '.join(numbers)} ]\n"
