"""NR's reference and synchronisation signals."""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike

CELL_IDS = 1008
# Table 7.4.1.7.3-1: for each comb, the subcarrier at which the symbols of PRS start in turn.
PRS_OFFSETS = {
    2: (0, 1),
    4: (0, 2, 1, 3),
    6: (0, 3, 1, 4, 2, 5),
    12: (0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11),
}
# An SS/PBCH block's symbols and subcarriers, and those of them that PSS and SSS take.
SSB_SHAPE, SYNC = (4, 240), slice(56, 183)
SYNC_LEN, _WARM_UP = 127, 1600


def _register(states: ArrayLike, taps: tuple[int, ...], length: int) -> np.ndarray:
    """For each of [..., bit]: the sequence whose next bit is the sum of those at the taps."""
    states = np.asarray(states)
    order = states.shape[-1]
    step, bits = order - max(taps), np.zeros((*states.shape[:-1], length + 2 * order), np.uint8)
    bits[..., :order] = states
    for n in range(0, length, step):
        for tap in taps:
            bits[..., n + order : n + order + step] ^= bits[..., n + tap : n + tap + step]
    return bits[..., :length]


@lru_cache(maxsize=8)
def _gold_basis(length: int) -> tuple[np.ndarray, np.ndarray]:
    """The first register's output, and the second's for each bit of its seed alone."""
    first = _register(np.eye(31)[0], (0, 3), _WARM_UP + length)
    second = _register(np.eye(31), (0, 1, 2, 3), _WARM_UP + length)
    return first[_WARM_UP:], second[:, _WARM_UP:].astype(np.float32)


def _gold_qpsk(seeds: ArrayLike, count: int) -> np.ndarray:
    """[..., count] symbols from the sequence of 5.2.1, for each c_init."""
    first, second = _gold_basis(2 * count)
    seed_bits = (np.asarray(seeds, np.int64)[..., None] >> np.arange(31) & 1).astype(np.float32)
    bits = ((seed_bits @ second).astype(np.uint8) + first) & 1
    return (np.float32(0.5**0.5) * (1 - 2 * bits.astype(np.float32))).view(np.complex64)


def dmrs(cell_id: int, numbers: np.ndarray, count: int) -> np.ndarray:
    """That of the PDSCH (7.4.1.1.1), for the symbols with those numbers in the radio frame."""
    return _gold_qpsk(2**17 * (numbers + 1) * (2 * cell_id + 1) + 2 * cell_id, count)


def prs(cell_id: int, numbers: np.ndarray, count: int) -> np.ndarray:
    """The same for the positioning reference signal (7.4.1.7.2), with the cell's identity."""
    return _gold_qpsk(2**10 * (numbers + 1) * (2 * cell_id + 1) + cell_id, count)


def _bipolar(state: tuple[int, ...], tap: int, shifts: ArrayLike) -> np.ndarray:
    places = np.add.outer(shifts, np.arange(SYNC_LEN)) % SYNC_LEN
    return 1 - 2 * _register(state, (0, tap), SYNC_LEN).astype(np.float32)[places]


@cache
def pss() -> np.ndarray:
    """As [cell_id % 3, subcarrier], by 7.4.2.2."""
    return _bipolar((0, 1, 1, 0, 1, 1, 1), 4, 43 * np.arange(3))


@cache
def sss() -> np.ndarray:
    """As [cell_id, subcarrier], by 7.4.2.3."""
    (group, sector), state = np.divmod(np.arange(CELL_IDS), 3), (1, 0, 0, 0, 0, 0, 0)
    return _bipolar(state, 4, 15 * (group // 112) + 5 * sector) * _bipolar(state, 1, group % 112)


def pbch_cells() -> np.ndarray:
    """Which cells of an SS/PBCH block the PBCH and its DM-RS take (7.4.3.1)."""
    is_taken = np.ones(SSB_SHAPE, bool)
    is_taken[0] = is_taken[2, 48:192] = False
    return is_taken


def ssb_pilots(cell_id: int, index: int) -> np.ndarray:
    """An SS/PBCH block with its PSS, SSS and DM-RS (7.4.1.4), whose `index` is from 0 to 7."""
    block = np.zeros(SSB_SHAPE, np.complex64)
    block[0, SYNC], block[2, SYNC] = pss()[cell_id % 3], sss()[cell_id]
    is_pilot = pbch_cells() & (np.arange(SSB_SHAPE[1]) % 4 == cell_id % 4)
    seed = 2**11 * (index + 1) * (cell_id // 4 + 1) + 2**6 * (index + 1) + cell_id % 4
    block[is_pilot] = _gold_qpsk(seed, int(is_pilot.sum()))
    return block


def ssb_starts(spacing: float, index: int) -> list[int]:
    """The symbols of a radio frame at which a block with that DM-RS may start (TS 38.213, 4.1).

    The first is that of the case which is usual at the spacing.
    """
    pairs = [14 * n + first for n in range(4) for first in (2, 8)]  # cases A and C
    fours = [28 * n + first for n in range(19) if n % 5 < 4 for first in (4, 8, 16, 20)]  # B and D
    half_frame = round(70 * spacing / 15e3)
    if spacing == 120e3:
        return [half + start for half in (0, half_frame) for start in fours[index::8]]
    cases = [pairs] if spacing == 15e3 else [pairs, fours]
    of_eight = [half + case[index] for case in cases for half in (0, half_frame)]
    return of_eight + [half_frame + case[index - 4] for case in cases if index >= 4]
