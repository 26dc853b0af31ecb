"""What lies between the transmit antenna and the receive antennas."""

import math
from collections.abc import Sequence

import numpy as np

from ...bindings.echo import REACH, add_echo
from .. import checks
from ..geometry import MONOSTATIC, Receiver
from ..phy.aperture import steering
from ..phy.schedule import Steering
from ..phy.waveform import Waveform
from ..units import delay_from_range, doppler_from_velocity
from .antenna import ISOTROPIC, Antenna
from .bodies import Body
from .channel import Channel
from .impairments import LeakageDrift
from .paths import BodyPaths, FixedPaths, LeakagePaths, Paths, Source, all_paths, leakage_paths
from .presets import Preset, parts_of
from .site import Site
from .site_paths import Layout
from .targets import PointTarget, Target
from .terminal import Terminal, TerminalPaths

MAX_DELAY_SAMPLES = 2**24
_FREE_SPACE = Site(floor=None, shadowing=False)


class Echoes:
    """The targets and the leakage, whose amplitude is given. The rest is as for a Scene.

    All share one channel, but for moving point targets, which jump where they come back in.

    Attributes:
        targets: As given.
        max_delay: That of the longest path, in samples, or `least_delay` if that is more.
        past: The samples before a piece that its echoes need.
        piece_len: The most samples that one call should take.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        leakage: float,
        waveform: Waveform,
        radio: Preset,
        receiver: Receiver,
        positions: np.ndarray,
        max_range_m: float | None,
        seed: int,
        least_delay: int,
    ) -> None:
        self.targets, self._waveform = targets, waveform
        points = [target for target in targets if isinstance(target, PointTarget)]
        bodies = [target for target in targets if isinstance(target, Body)]
        farthest = max((point.range_m for point in points), default=0.0)
        if max_range_m is None:
            wrap_m = max(waveform.unambiguous_range_m, 2 * farthest)
        else:
            wrap_m = checks.number("max_range_m", max_range_m, max(farthest, 1e-9))
        sites, antennas = [t for t in targets if isinstance(t, Site)], parts_of(radio, Antenna)
        if len(sites) > 1:
            raise ValueError("targets must hold one Site at most: give it all the walls")
        sources: list[Source]
        if sites or antennas:
            site, antenna = (*sites, _FREE_SPACE)[0], (*antennas, ISOTROPIC)[0]
            layout = Layout(site, antenna, bodies, waveform, radio.link_budget_db, receiver)
            direct, leakage = (0.0, leakage) if receiver == MONOSTATIC else (leakage, 0.0)
            sources = layout.sources(direct)
        else:
            groups = [b for b in bodies if b._top_speed], [b for b in bodies if not b._top_speed]
            sources = [BodyPaths(g, waveform, radio.link_budget_db, receiver) for g in groups if g]
        sources += [TerminalPaths(t, waveform) for t in targets if isinstance(t, Terminal)]
        self._movers = [point for point in points if point.velocity_mps]
        if still := [point for point in points if not point.velocity_mps]:
            sources.append(FixedPaths(_paths(still, receiver)))
        if leakage and (radio.leakage_paths or parts_of(radio, LeakageDrift)):
            sources.append(LeakagePaths(leakage, waveform, radio, seed))
        elif leakage:
            sources.append(FixedPaths(_direct_path(leakage, receiver)))
        extent = max([wrap_m, *(s.extent_m for s in sources), *(r for r, _ in radio.leakage_paths)])
        if self._samples_of(extent) > MAX_DELAY_SAMPLES:
            raise ValueError(f"targets and max_range_m reach {extent:g} m: too far to simulate")
        self._wrap, self.max_delay = (
            self._samples_of(wrap_m),
            max(self._samples_of(extent), least_delay),
        )
        self._moving, self._positions = _paths(self._movers, receiver), positions
        self._channel = Channel(sources, waveform, positions)
        self.past = max(math.ceil(self.max_delay) + REACH, self._channel.memory)
        self.piece_len = self._channel.piece_len

    def at_start(self) -> Paths:
        """All paths at time 0."""
        movers = [FixedPaths(self._moving)] if self._movers else []
        return all_paths([*self._channel.sources, *movers], np.zeros(()))

    def write(
        self,
        ys: list[np.ndarray],
        sent: np.ndarray,
        past: int,
        clocks: np.ndarray,
        beams: Steering | None,
    ) -> None:
        """As for a Channel."""
        self._channel.write(ys, sent, past, clocks, beams)
        if not self._movers:
            return
        length = ys[0].shape[1]
        before = max(math.ceil(self._wrap) + REACH, past)
        rows = np.zeros((len(sent), before + length + REACH), np.complex64)
        sent = sent[:, : past + length + REACH]
        rows[:, before - past :][:, : sent.shape[1]] = sent
        waveform, phasors = self._waveform, steering(self._moving.sines, self._positions)
        amplitudes = (self._moving.steered(beams)[:, None] * phasors).tolist()
        for point, at_antennas in zip(self._movers, amplitudes, strict=True):
            delay, drift = self._samples_of(point.range_m), delay_from_range(point.velocity_mps)
            shift = (
                doppler_from_velocity(point.velocity_mps, waveform.carrier) / waveform.sample_rate
            )
            for y, amplitude in zip(ys, at_antennas, strict=True):
                add_echo(amplitude, delay, drift, shift, self._wrap, rows, clocks, y)

    def _samples_of(self, range_m: float) -> float:
        return delay_from_range(range_m) * self._waveform.sample_rate


def _paths(points: Sequence[PointTarget], receiver: Receiver) -> Paths:
    """At time 0."""
    ranges = np.array([point.range_m for point in points], float)
    azimuths = np.radians([point.azimuth_deg for point in points])
    gains = np.array([point.amplitude for point in points], complex)
    if receiver == MONOSTATIC:
        return Paths(ranges, gains, np.sin(azimuths))
    departures = MONOSTATIC.paths(receiver.locate(ranges, azimuths))[1]
    return Paths(ranges, gains, np.sin(azimuths), departures)


def _direct_path(amplitude: float, receiver: Receiver) -> Paths:
    ranges, gains = np.zeros(1), np.array([amplitude])
    if receiver == MONOSTATIC:
        return leakage_paths(ranges, gains)
    departure = MONOSTATIC.paths(receiver.place)[1]
    return Paths(ranges, gains, np.array(receiver.direct_sine), np.array(departure))
