"""Finding every echo in an observation: detect, fit, subtract, and look again.

A peak counts only if it is still there once all stronger echoes are subtracted. So sidelobes give
no ghosts and hide nothing, whatever the data, the power allocation or the missing frames make them.
"""

import math

import numpy as np

from ....bindings.radar import noise_power, peak_offset
from ..detection.cfar import Peak, find_peaks
from ..findings import DELAY, Echo, Findings
from .fit import fit, improve
from .observation import Observation
from .sidelobe_mask import distinct, is_under_edge_mask, mismatched_echoes, separation

_MAX_ROUNDS = 8
# No part of a map with many rows has less than this share of its noise, so most peaks need no CFAR.
_QUIETEST = 0.4
_MAX_TURNS = 60
# How often an echo other than the peak's own may be fitted first.
_MAX_DETOURS = 16
# After this many peaks that proved to be sidelobes, a new map is cheaper than testing the rest.
_MAX_SIDELOBES = 6
# Echoes are fitted again, jointly, before the search goes this far below them.
_DESCENT = 0.01
# A fit has converged when another step would explain less than this, over the noise power.
_CONVERGED_GAIN = 0.05
# An echo with less SNR than this hides nothing, unless the observation is small.
_HARMLESS_SNR = 1000
# Noise alone never reaches this SNR.
_CERTAIN_SNR = 30
# Over fewer range cells than this, a ridge cannot be told from an echo.
_SHORTEST_RIDGE = 32


def clean(
    observation: Observation, power: np.ndarray, pfa: float, method: str, limit: int
) -> Findings:
    """Finds up to `limit` echoes on `power`, the observation's map."""
    dopplers, delays, least_noise = (
        observation.dopplers,
        observation.delays,
        observation.least_noise,
    )
    search = _Search(observation, -math.log(pfa), limit)
    for _ in range(_MAX_ROUNDS):
        search.noise = max(noise_power(power), least_noise)
        known = len(search.echoes)
        floor = max(least_noise, _QUIETEST * search.noise if dopplers.count > 1 else 0)
        is_thorough = search.examine(power, find_peaks(power, dopplers, delays, pfa, method, floor))
        strongest = max((echo.energy for echo in search.echoes[known:]), default=0.0)
        is_harmless = strongest < search.noise * min(_HARMLESS_SNR, observation.size / 50)
        if not strongest or (is_thorough and is_harmless):
            break
        power = observation.power()
    return Findings(distinct(observation, search.confirmed()), search.noise, search.is_cut_short)


class _Search:
    """The echoes that have been subtracted from an observation."""

    def __init__(self, observation: Observation, least_snr: float, limit: int) -> None:
        self.echoes: list[Echo] = []
        self._first_energies: list[float] = []
        self._least_snr = least_snr
        self._unrelaxed = 0.0  # the strongest peak that was fitted since all were fitted jointly
        self.noise = observation.least_noise
        self.is_cut_short = False
        self._observation, self._room, self._detours_left = observation, limit, _MAX_DETOURS

    def confirmed(self) -> list[Echo]:
        """The echoes, but for any that faded into the noise once later ones were fitted."""
        return [
            echo
            for echo, first in zip(self.echoes, self._first_energies, strict=True)
            if echo.energy > min(first / 2, 1.5 * self._least_snr * self.noise)
        ]

    def examine(self, power: np.ndarray, peaks: list[Peak]) -> bool:
        """Subtracts an echo for each peak that is one, and returns whether it examined them all."""
        observation, known, sidelobes = self._observation, len(self.echoes), 0
        dopplers, delays = observation.dopplers, observation.delays
        mismatched = mismatched_echoes(observation, self.echoes)
        for peak in peaks:
            if self.is_cut_short or (sidelobes > _MAX_SIDELOBES and len(self.echoes) > known):
                break
            if peak.power < _DESCENT * self._unrelaxed:
                self._relax()
            position = np.array([delays.position(peak.column), dopplers.position(peak.row), 0])
            if any(
                is_under_edge_mask(observation, position, peak.power, echo) for echo in mismatched
            ):
                continue
            count = len(self.echoes)
            self._explain(power, peak)
            if len(self.echoes) == count:
                sidelobes += 1
            else:
                mismatched = mismatched_echoes(observation, self.echoes)
        self._relax()
        return sidelobes <= _MAX_SIDELOBES

    def _explain(self, power: np.ndarray, peak: Peak) -> None:
        observation = self._observation
        while self._stands_out(peak):
            if not self._room:
                self.is_cut_short = True
                return
            position, is_itself = self._locate(power, peak)
            echo = fit(observation, position, self.noise)
            gaps = (max(separation(observation, echo.position, other)) for other in self.echoes)
            if self._unrelaxed and min(gaps) < 1:
                self._relax()  # or the two might only cancel each other's error
                continue
            observation.subtract(echo.amplitude, echo.position)
            self.echoes.append(echo)
            self._first_energies.append(echo.energy)
            self._unrelaxed = max(self._unrelaxed, peak.power)
            self._room -= is_itself or bool(observation.delays.covers(position[DELAY]))
            if is_itself:
                return
            self._detours_left -= 1

    def _stands_out(self, peak: Peak) -> bool:
        """Whether the peak is still there, and is more than a ripple on a ridge along range.

        Inter-carrier interference makes such a ridge if the data repeats.
        """
        observation = self._observation
        level = observation.cell(peak.row, peak.column)
        if level <= peak.threshold:
            return False
        axis, profile = observation.profile(observation.dopplers.position(peak.row))
        if axis.count * axis.step < _SHORTEST_RIDGE:
            return True
        ridge = noise_power(profile[None, ::5])
        return ridge < 2 * self.noise or level > 1.5 * self._least_snr * ridge

    def _locate(self, power: np.ndarray, peak: Peak) -> tuple[np.ndarray, bool]:
        """Where to fit next, and whether that is the peak itself.

        It is not if the peak could be the sidelobe of an echo beyond the map, or the ambiguity of
        one that the map's bins happened to favour less.
        """
        observation = self._observation
        dopplers, delays = observation.dopplers, observation.delays
        doppler = dopplers.position(peak.row)
        axis, profile = observation.profile(doppler)
        middle = round((delays.position(peak.column) - axis.start) / axis.step)
        first = max(middle - round(1 / axis.step), 0)
        near = first + int(profile[first : 2 * middle - first + 1].argmax())
        index = best = int(profile.argmax())
        is_rival = profile[best] < 2 * profile[near] or not delays.covers(axis.position(best))
        if not (is_rival and self._detours_left and profile[best] > _CERTAIN_SNR * self.noise):
            index = near
        around = profile.take(range(index - 1, index + 2), mode="wrap")
        delay = axis.position(index + peak_offset(*around))
        if dopplers.count > 1 and index == near:
            rows = range(peak.row - 1, peak.row + 2)
            around = power[:, peak.column].take(rows, mode="wrap" if dopplers.wraps else "clip")
            doppler += dopplers.step * peak_offset(*around)
        elif dopplers.count > 1:
            trials = doppler + np.arange(-2, 2.1, 0.5)
            doppler = max(trials, key=lambda trial: observation.profile(trial)[1][index])
        return np.array(
            [delay, doppler, doppler * observation.migration_per_doppler]
        ), index == near

    def _relax(self) -> None:
        """Fits each echo again with all others subtracted, until none moves."""
        observation, echoes, noise = self._observation, self.echoes, self.noise
        # The last one was fitted with all others subtracted.
        calm, self._unrelaxed = 1 if self._unrelaxed else len(echoes), 0.0
        for turn in range(max(_MAX_TURNS, len(echoes))):
            if calm >= len(echoes):
                return
            index = turn % len(echoes)
            echo = echoes[index]
            calm += 1
            if (
                improve(observation, echo.amplitude, echo.position, noise)[1]
                > _CONVERGED_GAIN * noise
            ):
                observation.subtract(-echo.amplitude, echo.position)
                echo = echoes[index] = fit(observation, echo.position, noise)
                observation.subtract(echo.amplitude, echo.position)
                calm = 1
