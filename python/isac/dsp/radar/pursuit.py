"""Finding every echo in an observation: detect, fit, subtract, and look again.

A peak counts only if it is still there once all stronger echoes are subtracted. So sidelobes give
no ghosts and hide nothing, whatever the data, the power allocation or the missing frames make them.
"""

from dataclasses import dataclass

import numpy as np

from .cfar import Peak, find_peaks, noise_power
from .fit import DELAY, RATE, Echo, Observation, fit, improve
from .lattice import peak_offset

_MAX_ROUNDS = 8
_MAX_SWEEPS = 12
# After this many peaks that proved to be sidelobes, a new map is cheaper than testing the rest.
_MAX_SIDELOBES = 6
# Echoes are fitted again, jointly, before the search goes this far below them.
_DESCENT = 0.01
# A fit has settled when another step would explain less than this, over the noise power.
_SETTLED_GAIN = 0.05
# An echo with less SNR than this hides nothing, unless the observation is small.
_HARMLESS_SNR = 1000
# Noise alone never reaches this SNR.
_CERTAIN_SNR = 30


@dataclass(frozen=True)
class Findings:
    """The distinct echoes on the map, the noise power, and whether the search was cut short."""

    echoes: list[Echo]
    noise: float
    is_cut_short: bool


def pursue(
    observation: Observation, power: np.ndarray, pfa: float, method: str, limit: int
) -> Findings:
    """Finds up to `limit` echoes. `power` is the observation's map."""
    echoes: list[Echo] = []
    for _ in range(_MAX_ROUNDS):
        noise = max(noise_power(power), observation.least_noise)
        peaks = find_peaks(
            power, observation.rates, observation.delays, pfa, method, observation.least_noise
        )
        known = len(echoes)
        is_thorough = _examine(observation, power, peaks, echoes, noise, limit)
        strongest = max((echo.energy for echo in echoes[known:]), default=0.0)
        if strongest:
            _settle(observation, echoes, noise)
        is_harmless = strongest < noise * min(_HARMLESS_SNR, observation.size / 50)
        if not strongest or (is_thorough and is_harmless):
            break
        power = observation.power()
    return Findings(_distinct(observation, echoes), noise, len(echoes) >= limit)


def _examine(
    observation: Observation,
    power: np.ndarray,
    peaks: list[Peak],
    echoes: list[Echo],
    noise: float,
    limit: int,
) -> bool:
    """Adds an echo for each peak that is one, and returns whether all peaks were examined."""
    known, sidelobes, level = len(echoes), 0, 0.0
    for peak in peaks:
        if sidelobes > _MAX_SIDELOBES and len(echoes) > known:
            return False
        if peak.power < _DESCENT * level:
            _settle(observation, echoes, noise)
            level = 0.0
        is_explained = False
        while not is_explained and len(echoes) < limit:
            if observation.cell(peak.row, peak.column) <= peak.threshold:
                sidelobes += 1
                break
            place, is_explained = _locate(observation, power, peak, noise)
            echo = fit(observation, place, noise)
            observation.subtract(echo.amplitude, echo.place)
            echoes.append(echo)
            level = max(level, peak.power)
    return True


def _locate(
    observation: Observation, power: np.ndarray, peak: Peak, noise: float
) -> tuple[np.ndarray, bool]:
    """Where to fit next, and whether that is the peak itself.

    It is not if the peak could be the sidelobe of an echo beyond the map, or the ambiguity of one
    that the map's bins happened to favour less.
    """
    rates, delays = observation.rates, observation.delays
    rate = rates.place(peak.row)
    axis, profile = observation.profile(rate)
    middle = round((delays.place(peak.column) - axis.start) / axis.step)
    first = max(middle - round(1 / axis.step), 0)
    near = first + int(profile[first : 2 * middle - first + 1].argmax())
    best = int(profile.argmax())
    is_rival = profile[best] < 2 * profile[near] or not delays.covers(axis.place(best))
    is_itself = best == near or not is_rival or profile[best] < _CERTAIN_SNR * noise
    index = near if is_itself else best
    delay = axis.place(index + peak_offset(*profile.take(range(index - 1, index + 2), mode="wrap")))
    if rates.count > 1 and is_itself:
        rows = range(peak.row - 1, peak.row + 2)
        column = power[:, peak.column].take(rows, mode="wrap" if rates.wraps else "clip")
        rate += rates.step * peak_offset(*column)
    elif rates.count > 1:
        trials = rate + np.arange(-2, 2.1, 0.5)
        rate = max(trials, key=lambda trial: observation.profile(trial)[1][index])
    return np.array([delay, rate, rate * observation.drift_per_rate]), is_itself


def _settle(observation: Observation, echoes: list[Echo], noise: float) -> None:
    """Fits each echo again with all others subtracted, until none moves."""
    calm = 1  # the last one was fitted with all others subtracted
    for turn in range(_MAX_SWEEPS * len(echoes)):
        if calm >= len(echoes):
            return
        index = turn % len(echoes)
        echo = echoes[index]
        calm += 1
        if improve(observation, echo.amplitude, echo.place, noise).gain > _SETTLED_GAIN * noise:
            observation.subtract(-echo.amplitude, echo.place)
            echo = echoes[index] = fit(observation, echo.place, noise)
            observation.subtract(echo.amplitude, echo.place)
            calm = 1


def _distinct(observation: Observation, echoes: list[Echo]) -> list[Echo]:
    """The echoes on the map, but for those that only mend the fit of a stronger one."""
    echoes = sorted(echoes, key=lambda echo: -echo.energy)

    def mends(echo: Echo, stronger: Echo) -> bool:
        apart = echo.place - stronger.place
        skirt = _skirt(apart[DELAY], 0.01) * _skirt(observation.rates.fold(apart[RATE]), 0)
        return echo.energy <= stronger.energy * skirt**2

    return [
        echo
        for k, echo in enumerate(echoes)
        if echo.energy > 0
        and observation.delays.covers(echo.place[DELAY])
        and not any(mends(echo, stronger) for stronger in echoes[:k])
    ]


def _skirt(cells: float, tail: float) -> float:
    """The amplitude that an echo which is not quite a point may leave this far from itself."""
    cells = abs(cells)
    return 1.0 if cells < 1 else 0.1 / cells**2 + tail / cells
