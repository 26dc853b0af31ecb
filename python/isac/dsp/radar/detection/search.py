"""One search of a grid by the CLEAN kernel: its settings, and the distinct echoes that it gives."""

import math
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ....bindings.search import search as clean
from ..cpi.lattice import Axis
from ..cpi.transform import Transform, kernel_for
from ..findings import DELAY, DOPPLER, Echo, Findings, mismatch_skirt
from .cfar import Rule, rule_for

# The share of cells that noise makes a faint peak, for a fit to confirm.
_FAINT_PFA = 3e-4
# An echo with less SNR than this hides nothing. In a small grid its pedestal allows less.
_HARMLESS_SNR, _LEAST_HARMLESS_SNR = 1000, 30
# In cells: how far range migration may stray from what the Doppler shift implies, or one of its
# aliases across gaps.
_MIGRATION_DEVIATION, _ALIASED_MIGRATION_DEVIATION = 0.02, 0.5
# The work for each sample, and for up to that many targets. A small map may take as much as a
# default frame.
_BUDGET, _BUDGETED_TARGETS, _LEAST_SAMPLES = 260, 64, 300_000
# Leakage drifts, vibrates and hums up to this frequency. No more cells than these are given up.
_DRIFT_HZ, _MOST_DRIFT_CELLS = 125, 2.5
# In Doppler cells. Clutter removal takes much of a slower echo.
SLOW = 0.75
# Over its echo.
_FRAME_SIDEBAND = 3e-3
# In cells: within this, an echo that is masked shows that the stronger one is no point.
_VICINITY = 3


class Modulated(IntEnum):
    """Which static echoes may have sidebands."""

    NONE, LEAKAGE, ALL = range(3)


class Criteria(NamedTuple):
    """What a detector looks for."""

    pfa: float
    method: str
    limit: int
    fastest: float = math.inf
    modulated: Modulated = Modulated.NONE
    effort: float = 1.0


class Settings(NamedTuple):
    """See SearchSettings in include/gnuradio/isac/radar/search.h."""

    rule: Rule
    faint_rule: Rule
    limit: int
    fastest: float
    modulated: int
    fastest_drift: float
    migration_per_doppler: float
    migration_deviation: float
    harmless_snr: float
    budget: float
    remainder_rows: int
    slow: float = SLOW


def search(
    grid: np.ndarray,
    spectrum: np.ndarray,
    transform: Transform,
    criteria: Criteria,
    power: np.ndarray | None = None,
    remainder_rows: int = 0,
) -> tuple[Findings, np.ndarray]:
    """The distinct echoes on the map, strongest first, and the grid without all but the slow ones.

    `spectrum` is the grid's power on each subcarrier, and `power` its map, if that is at hand.
    """
    processing, waveform = transform.processing, transform.processing.waveform
    delays, dopplers = transform.axes(spectrum)
    rule = faint_rule = rule_for(dopplers, delays, criteria.pfa, criteria.method)
    if transform.removes_static and criteria.pfa < _FAINT_PFA / 10:
        faint_rule = rule_for(dopplers, delays, _FAINT_PFA, criteria.method)
    cells = waveform.active_subcarriers * waveform.symbols_per_frame
    samples = max(processing.frames * waveform.frame_len, _LEAST_SAMPLES)
    settings = Settings(
        rule,
        faint_rule,
        criteria.limit,
        criteria.fastest,
        int(criteria.modulated),
        min(max(_DRIFT_HZ * processing.duration_s, 1), _MOST_DRIFT_CELLS),
        waveform.bandwidth / waveform.carrier,
        _ALIASED_MIGRATION_DEVIATION if processing.segments_per_frame else _MIGRATION_DEVIATION,
        min(max(cells / 50, _LEAST_HARMLESS_SNR), _HARMLESS_SNR),
        _BUDGET * criteria.effort * samples * max(criteria.limit / _BUDGETED_TARGETS, 1),
        remainder_rows,
    )
    kernel = kernel_for(processing, len(grid))
    fitted, noise, is_cut_short, remainder = clean(kernel, grid, transform.weights, power, settings)

    fitted.sort(key=lambda echo: -echo[2])
    echoes = [
        Echo(
            amplitude,
            np.array([delay, dopplers.fold(doppler), migration]),
            energy,
            np.array(variances),
        )
        for amplitude, (delay, doppler, migration), energy, variances, _ in fitted
    ]
    echoes = _distinct(echoes, np.array([echo[4] for echo in fitted]), dopplers, noise)
    if criteria.modulated == Modulated.ALL and processing.frames > 1:
        echoes = _without_frame_sidebands(echoes, dopplers, processing.frames)
    on_map = [echo for echo in echoes if delays.covers(echo.position[DELAY])]
    return Findings(on_map, noise, is_cut_short), remainder


def _distinct(echoes: list[Echo], misfits: np.ndarray, dopplers: Axis, noise: float) -> list[Echo]:
    """Those that cannot be the model mismatch of an earlier, stronger one.

    `misfits` is the power that each has left around it, if it stands for a body.
    """
    if not echoes:
        return []
    positions = np.array([echo.position for echo in echoes])
    energies = np.array([echo.energy for echo in echoes])
    # [i, j]: of echo i as a part of echo j
    delay = np.abs(positions[:, None, DELAY] - positions[:, DELAY])
    doppler = np.abs(dopplers.fold(positions[:, None, DOPPLER] - positions[:, DOPPLER]))
    skirts = np.tril(mismatch_skirt(delay, doppler), -1)
    is_part = (np.maximum(delay, doppler) < _VICINITY) & (energies[:, None] <= energies * skirts)
    misfits = np.maximum(misfits, np.max(is_part * energies[:, None], axis=0))
    # Further away only the misfit casts a skirt, so a true point hides nothing there.
    is_part |= energies[:, None] < np.minimum(energies, 3 * misfits) * skirts
    # A body's position is as uncertain as if its misfit were noise.
    return [
        replace(echo, variances=echo.variances * max(misfit / noise, 1), is_extended=True)
        if misfit
        else echo
        for echo, misfit, is_masked in zip(echoes, misfits, is_part.any(axis=1), strict=True)
        if not is_masked
    ]


def _without_frame_sidebands(echoes: list[Echo], dopplers: Axis, frames: int) -> list[Echo]:
    """The phase is tracked frame by frame, which modulates a mover a little at the frame rate."""
    if not echoes:
        return []
    delays, shifts, _ = np.transpose([echo.position for echo in echoes])
    energies = np.array([echo.energy for echo in echoes])
    harmonics = dopplers.fold(shifts[:, None] - shifts) / frames
    is_sideband = np.abs(harmonics - np.rint(harmonics)) * frames < 0.5
    is_sideband &= np.abs(delays[:, None] - delays) < 0.5
    is_sideband &= energies[:, None] < _FRAME_SIDEBAND * energies
    return [
        echo for echo, masked in zip(echoes, is_sideband.any(axis=1), strict=True) if not masked
    ]
