"""An NR downlink to sense with."""

import math
import re
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...units import from_db
from ..constellations import BITS_PER_SYMBOL, random_symbols
from ..ofdm import DEFAULT_BACKOFF_DB
from . import sequences
from .modem import NrModem
from .numerology import BLOCK, SLOT, SPACINGS
from .sequences import CELL_IDS, PRS_OFFSETS, SSB_SHAPE

# For each kind of slot: its downlink symbols, and those with DM-RS by table 7.4.1.1.2-3.
_SLOTS = {"D": (14, (2, 11)), "S": (10, (2, 9)), "U": (0, ())}
_FIRST_PRS_SYMBOL = 2
_RADIO_FRAME_MS, _SSB_PERIOD_MS = 10, 20


def nr_signal(
    modem: NrModem,
    signal: str = "qpsk",
    power: ArrayLike | None = None,
    *,
    tdd: str = "D",
    comb: int = 4,
    cell_id: int = 0,
    ssb: bool = False,
    seed: int = 0,
    backoff_db: float = DEFAULT_BACKOFF_DB,
    frame: int = 0,
) -> np.ndarray:
    """The samples of one of the modem's frames. It has no control channels, and no coded data.

    Args:
        signal: "prs" is the positioning reference signal alone, on the last 12 symbols of each
            downlink slot. A constellation, such as "qpsk" or "64qam", is random data on all
            resource blocks, with the DM-RS of port 1000: type 1, with one additional position.
        power: One value for each resource block; None is flat. If there is one for each
            subcarrier, a block gets their mean.
        tdd: A letter for each slot of the pattern: D is downlink, U is silent, and S has 10
            symbols of data.
        comb: PRS takes every 2nd, 4th, 6th or 12th subcarrier, with that many times the power.
        cell_id: From 0 to 1007. It also scrambles PRS and DM-RS.
        ssb: Send an SS/PBCH block in the middle of the band every 20 ms, by which a receiver with
            no reference finds the cell. Its PBCH is random.
        seed: Seeds the data.
        backoff_db: How far the mean power of a symbol lies below full scale.
        frame: The frame's number. Frame 0 starts a radio frame, and the pattern.
    """
    downlink = Downlink(modem, signal, tdd, comb, cell_id, ssb, seed)
    level_db = -checks.number("backoff_db", backoff_db, 0, 200)
    return downlink.samples(checks.integer("frame", frame), by_block(modem, power), level_db)


def by_block(modem: NrModem, power: ArrayLike | None) -> np.ndarray:
    """The power of each subcarrier, which is alike within a resource block."""
    blocks = modem.resource_blocks
    if power is not None and np.shape(power) not in ((blocks,), (BLOCK * blocks,)):
        raise ValueError(
            f"power must have a value for each of the {blocks} resource blocks, or for each of "
            f"their subcarriers, not the shape {np.shape(power)}"
        )
    shares = checks.power(power, blocks if power is None else np.size(power))
    return np.repeat(shares.reshape(blocks, -1).mean(axis=1), BLOCK)


@dataclass(frozen=True)
class Downlink:
    """What lies on each cell, by the checked arguments of `nr_signal`."""

    modem: NrModem
    signal: str
    tdd: str
    comb: int
    cell_id: int
    ssb: bool
    seed: int

    def __post_init__(self) -> None:
        modem = checks.instance("modem", self.modem, NrModem)
        checks.choice("signal", self.signal, ["prs", *BITS_PER_SYMBOL])
        if not (isinstance(self.tdd, str) and re.fullmatch("[DSU]*D[DSU]*", self.tdd)):
            raise ValueError(
                f"tdd must have D, S or U for each slot, and a D, like 'DDDSU', not {self.tdd!r}"
            )
        vars(self).update(
            comb=int(checks.choice("comb", self.comb, PRS_OFFSETS)),
            cell_id=checks.integer("cell_id", self.cell_id, 0, CELL_IDS - 1),
            seed=checks.integer("seed", self.seed),
        )
        if checks.choice("ssb", self.ssb, [True, False]):
            if modem.subcarrier_spacing == 60e3 or BLOCK * modem.resource_blocks < SSB_SHAPE[1]:
                raise ValueError("ssb needs 20 resource blocks, and a spacing other than 60 kHz")
            if "U" in self.tdd[:: math.gcd(len(self.tdd), _SSB_PERIOD_MS * self._slots)]:
                raise ValueError(f"ssb needs a downlink slot every 20 ms, unlike {self.tdd!r}")

    @property
    def _slots(self) -> int:
        """In a subframe."""
        return round(self.modem.subcarrier_spacing / SPACINGS[0])

    def samples(self, frame: int, power: np.ndarray, level_db: float) -> np.ndarray:
        waveform, rng = self.modem.waveform, np.random.default_rng([self.seed, frame])
        count = self.modem.subframes * self._slots
        first = frame * waveform.period_len * count // waveform.frame_len
        grid = np.vstack([self._slot(first + k, rng) for k in range(count)])
        share = from_db(level_db) * waveform.fft_len / waveform.active_subcarriers
        return self.modem.modulate(grid * np.sqrt(share * power).astype(np.float32))

    def _slot(self, slot: int, rng: np.random.Generator) -> np.ndarray:
        kind, width = self.tdd[slot % len(self.tdd)], BLOCK * self.modem.resource_blocks
        grid = np.zeros((SLOT, width), np.complex64)
        numbers = slot % (_RADIO_FRAME_MS * self._slots) * SLOT + np.arange(SLOT)
        if self.signal != "prs":
            length, pilots = _SLOTS[kind]
            grid[:length] = random_symbols(rng, (length, width), self.signal)
            grid[[*pilots], ::2] = sequences.dmrs(self.cell_id, numbers[[*pilots]], width // 2)
        elif kind == "D":
            values = sequences.prs(self.cell_id, numbers[_FIRST_PRS_SYMBOL:], width // self.comb)
            offsets = cycle(PRS_OFFSETS[self.comb])
            for row, own in zip(grid[_FIRST_PRS_SYMBOL:], values, strict=True):
                row[next(offsets) :: self.comb] = own * math.sqrt(self.comb)
        if self.ssb and slot % (_SSB_PERIOD_MS * self._slots) == 0:
            pilots_only = sequences.ssb_pilots(self.cell_id, 0)
            pbch = random_symbols(rng, SSB_SHAPE) * sequences.pbch_cells()
            symbol = sequences.ssb_starts(self.modem.subcarrier_spacing, 0)[0]
            lowest = (width - SSB_SHAPE[1]) // (2 * BLOCK) * BLOCK
            block = grid[symbol:, lowest:][: SSB_SHAPE[0], : SSB_SHAPE[1]]
            block[:] = np.where(pilots_only, pilots_only, pbch)
        return grid
