"""Channels whose floor is not white, made from formulas: [antenna, time, frequency]."""

from collections.abc import Callable

import numpy as np
from gnuradio import isac

C, CARRIER, BANDWIDTH, INTERVAL_S, ROWS, COLUMNS = 299_792_458.0, 60e9, 1e9, 4e-4, 64, 128
FREQUENCIES = CARRIER + BANDWIDTH * (np.arange(COLUMNS) / COLUMNS - 0.5)
RANGE_CELL_M, VELOCITY_CELL_MPS = C / 2 / BANDWIDTH, C / CARRIER / 2 / ROWS / INTERVAL_S
_TIMES_S = INTERVAL_S * np.arange(ROWS)
# Noise is drawn over a longer time and a wider band, so that it does not repeat within a map.
_FINER = 4
_FINE_RANGES = np.arange(_FINER * COLUMNS) / (_FINER * COLUMNS)
_FINE_MPS = np.fft.fftfreq(_FINER * ROWS)[:, None] * ROWS * VELOCITY_CELL_MPS

Scene = Callable[[np.random.Generator], np.ndarray]


def noise(rng: np.random.Generator, level_db: float | np.ndarray = 0, antennas: int = 1):
    """`level_db` may vary as [velocity, range] on the finer lattice."""
    shape = antennas, len(_FINE_MPS), len(_FINE_RANGES)
    cells = rng.standard_normal((*shape, 2)) @ [1, 1j] * np.sqrt(10 ** (level_db / 10) / 2)
    return np.fft.fft2(cells, norm="ortho")[:, :ROWS, :COLUMNS]


def echo(range_m: float, velocity_mps: float, snr_db: float, history=1.0) -> np.ndarray:
    """A point, times a factor for each row."""
    paths_m = range_m + velocity_mps * (_TIMES_S - _TIMES_S.mean())
    phasors = np.exp(-4j * np.pi * np.outer(paths_m, FREQUENCIES) / C)
    return 10 ** (snr_db / 20) / np.sqrt(ROWS * COLUMNS) * np.reshape(history, (-1, 1)) * phasors


def _wind(rng: np.random.Generator, first: float, last: float) -> np.ndarray:
    """Leaves at that share of the ranges, 30 dB over the noise, that sway at 0.2 m/s RMS."""
    is_in = (first <= _FINE_RANGES) & (last > _FINE_RANGES)
    return noise(rng, 10 * np.log10(1 + 1000 * is_in * np.exp(-0.5 * (_FINE_MPS / 0.2) ** 2)))


def _restless(rng: np.random.Generator) -> np.ndarray:
    """Thirty reflectors of 30 to 60 dB, each with 0.3% of its power spread over ±0.1 m/s."""
    spectrum = np.exp(-0.5 * (_FINE_MPS[:, 0] / 0.1) ** 2)
    draws = rng.standard_normal((30, len(spectrum), 2)) @ [1, 1j]
    wobbles = np.fft.fft(draws * np.sqrt(0.003 * spectrum / spectrum.sum() / 2))[:, :ROWS]
    places = zip(rng.uniform(1, 18, 30), rng.uniform(30, 60, 30), wobbles, strict=True)
    return noise(rng) + sum(echo(range_m, 0, db, 1 + wobble) for range_m, db, wobble in places)


_SLOPE_DB = 19 * (1 - _FINE_RANGES)
FLOORS: dict[str, Scene] = {
    "White noise": noise,
    "Noise that falls by 19 dB over range": lambda rng: noise(rng, _SLOPE_DB),
    "A step of 20 dB in range": lambda rng: noise(rng, 20 * (abs(_FINE_RANGES - 0.3) < 0.15)),
    "A step of 15 dB in Doppler": lambda rng: noise(rng, 15 * (abs(_FINE_MPS - 1.5) < 1)),
    "1/f noise": lambda rng: noise(rng, 10 * np.log10(1 + 3 / (abs(_FINE_MPS) + 0.01))),
    "Four antennas, one with that slope": lambda rng: np.r_[
        noise(rng, 0, 3), noise(rng, _SLOPE_DB)
    ],
    "Leaves in the wind, at all ranges": lambda rng: _wind(rng, 0, 1),
    "The same at a quarter of them": lambda rng: _wind(rng, 0.4, 0.65),
    "Restless reflectors": _restless,
}


def sense(channels: list[np.ndarray], stages: Callable[..., dict] = dict) -> isac.SensingResult:
    """A map for each of those, with a pause after it. `stages` may add options to its own."""
    antennas, starts_s = len(channels[0]), 0.1 * np.arange(len(channels))
    array = {"antennas_m": [*C / CARRIER / 2 * np.arange(antennas)]} if antennas > 1 else {}
    return isac.sense_channel(
        np.concatenate(channels, axis=1),
        FREQUENCIES,
        times_s=np.add.outer(starts_s, _TIMES_S).ravel(),
        **stages(frames=ROWS, **array),
    )
