"""The drivers of analog beamformers and RF switches, and the protocol that they share."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from ..dsp import checks

Beams = tuple[int, int]
PORT_PINS = 12


@runtime_checkable
class Beamformer(Protocol):
    """What the transceiver asks of a driver. A function of (tx, rx) counts as one without pins.

    Attributes:
        pins: The X410's GPIO lines that it drives: 0 to 11 on GPIO0, and 12 to 23 on GPIO1.
    """

    pins: Sequence[int]

    def steer(self, tx: int, rx: int, previous: tuple[int, int] | None) -> Sequence[int] | None:
        """Goes to these beams from the `previous` ones, which are None if they are not known.

        Without pins, it sets the beams and then returns. It is called in a thread of its own, once
        the last burst with the previous beams is over.

        With pins, it only returns their levels, as one integer for each microsecond, whose bit n is
        pin n. The radio plays them between two bursts, and holds the last. It is asked ahead of
        time, and the same arguments must always give the same levels.
        """


class _TwoEnds:
    """A driver with pins of the user's choice for each beamformer."""

    def __init__(self, tx_pins: Sequence[int], rx_pins: Sequence[int]) -> None:
        tx, rx = checked_pins("tx_pins", tx_pins), checked_pins("rx_pins", rx_pins)
        if not tx + rx:
            raise ValueError("tx_pins and rx_pins must not both be empty")
        self._ends = {"tx_pins": tx, "rx_pins": rx}
        self.pins: Sequence[int] = checked_pins("tx_pins and rx_pins", tx + rx)

    def __repr__(self) -> str:
        return f"{type(self).__name__}{tuple(self._ends.values())}"


class ParallelGpio(_TwoEnds):
    """Puts each beam's number on GPIO lines, in one write. It also drives an RF switch.

    Args:
        tx_pins: Those of the transmit beam's bits, the lowest first. Empty for none.
        rx_pins: Likewise for the receive beam.
    """

    def __init__(
        self,
        tx_pins: Sequence[int] = (0, 1, 2, 3, 4, 5),
        rx_pins: Sequence[int] = (12, 13, 14, 15, 16, 17),
    ) -> None:
        super().__init__(tx_pins, rx_pins)

    def steer(self, tx: int, rx: int, previous: tuple[int, int] | None) -> list[int]:
        level = 0
        for (name, pins), beam in zip(self._ends.items(), (tx, rx), strict=True):
            if pins and beam >> len(pins):
                raise ValueError(
                    f"beam {beam} takes {beam.bit_length()} bits, but {name} has {len(pins)}"
                )
            level |= sum((beam >> bit & 1) << pin for bit, pin in enumerate(pins))
        return [level]


class StepGpio(_TwoEnds):
    """Steps through a beamformer's table by high pulses, as on a Sivers module's `BF_INC`.

    A pulse on the reset pin returns to beam 0. It precedes the first beam, and each lower one.

    Args:
        tx_pins: The transmit beamformer's (step, reset). Empty for none.
        rx_pins: Likewise for the receive beamformer.
    """

    def __init__(self, tx_pins: Sequence[int] = (0, 1), rx_pins: Sequence[int] = (12, 13)) -> None:
        super().__init__(tx_pins, rx_pins)
        for name, pins in self._ends.items():
            if len(pins) not in (0, 2):
                raise ValueError(f"{name} must be (step, reset) or empty, not {pins}")

    def steer(self, tx: int, rx: int, previous: tuple[int, int] | None) -> list[int]:
        trains = []
        for pins, beam, old in zip(
            self._ends.values(), (tx, rx), previous or (None, None), strict=True
        ):
            if pins:
                step, reset = (1 << pin for pin in pins)
                is_ahead = old is not None and old <= beam
                trains.append([step] * (beam - (old or 0)) if is_ahead else [reset] + [step] * beam)
        levels = [] if previous else [0]
        for k in range(max(map(len, trains))):
            levels += [sum(train[k] for train in trains if k < len(train)), 0]
        return levels


class TmytekSpi:
    """TMYTEK's fast beam steering, with its serial words clocked out by GPIO writes.

    The transmitting BBox is on GPIO0 and the receiving one on GPIO1, each wired as in TMYTEK's
    example. Beam 0 is the entry with the ID 1 in a BBox's table.
    """

    _SELECT, _TX_ENABLE, _CLOCK, _DATA, _HELD_LOW, _LATCH, _RX_ENABLE = _LINES = 0, 2, 3, 4, 5, 6, 9
    # Those of the gains and of the phases, to transmit and to receive.
    _REGISTERS = (0x58, 0x54), (0x78, 0x70)
    _BEAM_BITS, _WORD_BITS = 6, 13

    def __init__(self) -> None:
        self.pins: Sequence[int] = tuple(
            port + line for port in (0, PORT_PINS) for line in self._LINES
        )

    def __repr__(self) -> str:
        return "TmytekSpi()"

    def steer(self, tx: int, rx: int, previous: tuple[int, int] | None) -> list[int]:
        if max(tx, rx) >> self._BEAM_BITS:
            raise ValueError(f"a BBox's table holds the beams 0 to 63, not {max(tx, rx)}")
        select, clock, latch = (
            1 << line | 1 << PORT_PINS + line for line in (self._SELECT, self._CLOCK, self._LATCH)
        )
        idle = select | latch | 1 << self._TX_ENABLE | 1 << PORT_PINS + self._RX_ENABLE
        levels = [] if previous else [idle]
        for registers in self._REGISTERS:
            out, back = (r << self._BEAM_BITS | b for r, b in zip(registers, (tx, rx), strict=True))
            for bit in reversed(range(self._WORD_BITS)):
                data = (out >> bit & 1 | (back >> bit & 1) << PORT_PINS) << self._DATA
                levels += [idle - select + data, idle - select + data + clock]
            levels += [idle, idle - latch, idle]
        return levels


def checked_pins(name: str, pins: Sequence[int]) -> tuple[int, ...]:
    if not isinstance(pins, Sequence) or isinstance(pins, str):
        raise ValueError(f"{name} must be a list of GPIO lines, not {pins!r}")
    numbers = tuple(checks.integer(f"each of {name}", pin, 0, 2 * PORT_PINS - 1) for pin in pins)
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"{name} must name each line once, not {numbers}")
    return numbers
