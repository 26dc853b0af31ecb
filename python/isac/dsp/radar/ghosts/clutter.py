"""What static echoes leave beside zero Doppler, even after the clean-up.

Leakage drifts and vibrates, and with phase noise every static echo keeps a trace of it. Shares are
of the static echo's power, and distances in resolution cells.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..cpi.lattice import Axis
from ..cpi.measurement import Measurement
from ..detection.echo import DELAY, DOPPLER, Echo
from ..impairments.common_phase import LEAKAGE_PREFERENCE
from ..results import Detection

# The largest sideband; what is taken for a body's echo; and what is taken for a target at all.
SIDEBAND, RESIDUE, _FLOOR = 3e-5, 3e-6, 3e-8
# The echo that the phase was measured on keeps the errors of that, this far around it.
_REFERENCE_ERROR, _REFERENCE_REACH = 1e-6, 0.4
# What lies nearer than this to the leakage, or to a bistatic receiver's direct path, is part of it.
BLIND_CELLS = 1.0
# Leakage drifts, vibrates and hums up to this frequency. No more cells than these are given up.
_DRIFT_HZ, _MOST_DRIFT_CELLS = 125, 2.5
# Within this many range cells, a mover hides from the clean-up a sideband with this share of its
# power, and from the detector that sideband's mirror image.
_MASKED_CELLS, _MASKED = 2.5, 0.01
# Over a mover's own power.
_FRAME_SIDEBAND = 3e-3


class Residues(NamedTuple):
    """See include/gnuradio/isac/radar/detection/search.h."""

    sidebands: np.ndarray | None = None
    floors: np.ndarray | None = None
    fastest_drift: float = 0.0

    @classmethod
    def of(cls, measurement: Measurement) -> "Residues":
        """None if there was no clean-up, and the leakage's alone unless it found phase noise."""
        cpi, report = measurement.processing, measurement.report
        if report is None:
            return cls()
        delays, bins = cpi.delay_axis, cpi.layout.range_bins * cpi.oversampling
        static = measurement.transform.static_power(measurement.statics[:1], -1, bins + 2)
        levels = np.max([static[k : k + delays.count] for k in range(3)], axis=0)
        drift = min(max(_DRIFT_HZ * cpi.duration_s, 1), _MOST_DRIFT_CELLS)
        if not report.phase_noise_deg:
            return cls(SIDEBAND * levels * (delays.positions < 2 * BLIND_CELLS), None, drift)
        places = delays.position(np.arange(bins))
        merits = static[1:-1] * np.where(np.abs(places) <= BLIND_CELLS, LEAKAGE_PREFERENCE**2, 1)
        reference = int(merits.argmax())
        is_near = np.abs(delays.positions - places[reference]) < _REFERENCE_REACH
        floors = np.maximum(_FLOOR * levels, _REFERENCE_ERROR * static[reference + 1] * is_near)
        return cls(SIDEBAND * levels, floors, drift)


def is_leakage(echo: Echo) -> bool:
    return bool(abs(echo.position[DELAY]) < BLIND_CELLS and abs(echo.position[DOPPLER]) < 0.5)


def is_beyond_direct_path(range_m: float, measurement: Measurement) -> bool:
    """At a bistatic receiver, what moves nearer to it has been taken for the clocks' doing."""
    cpi = measurement.processing
    is_blind = cpi.bistatic and cpi.remove != "nothing"
    return not is_blind or range_m >= BLIND_CELLS * cpi.limits.range_resolution_m


def are_residues(
    targets: Sequence[Detection], noise: float, measurement: Measurement
) -> np.ndarray:
    """Whether each may be what phase noise has left of the clutter at its range."""
    if not (targets and measurement.report and measurement.report.phase_noise_deg):
        return np.zeros(len(targets), bool)
    ranges_m, snrs_db, hertz = np.transpose(
        [(target.range_m, target.snr_db, target.doppler_hz or 0) for target in targets]
    )
    clutter = np.interp(ranges_m, measurement.ranges_m, measurement.clutter)
    powers, cpi = noise * 10 ** (snrs_db / 10), measurement.processing
    is_beside = np.abs(ranges_m[:, None] - ranges_m) < _MASKED_CELLS * cpi.limits.range_resolution_m
    is_masked = np.any(is_beside & (_MASKED * powers > powers[:, None]), axis=1)
    is_masked &= np.abs(hertz) < _DRIFT_HZ
    return powers < np.where(is_masked, SIDEBAND, RESIDUE) * clutter


def without_sidebands(echoes: list[Echo], dopplers: Axis, frames: int, reach: float) -> list[Echo]:
    """Phase tracking and a flat preamble modulate a mover at the frame rate, `reach` cells wide."""
    delays, shifts, _ = np.reshape([echo.position for echo in echoes], (-1, 3)).T
    energies = np.array([echo.energy for echo in echoes])
    harmonics = dopplers.fold(shifts[:, None] - shifts) / frames
    is_sideband = np.abs(harmonics - np.rint(harmonics)) * frames < 0.5
    is_sideband &= np.abs(delays[:, None] - delays) < np.where(np.rint(harmonics), reach, 0.5)
    is_sideband &= energies[:, None] < _FRAME_SIDEBAND * energies
    return [echoes[index] for index in np.flatnonzero(~is_sideband.any(axis=1))]
