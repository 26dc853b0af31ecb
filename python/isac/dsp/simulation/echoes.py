"""What lies between the transmit antenna and the receive antennas."""

import math
from collections.abc import Sequence

import numpy as np

from ...bindings.echo import REACH, add_echo
from .. import checks
from ..geometry import MONOSTATIC, Receiver
from ..phy.aperture import steering
from ..phy.waveform import Waveform
from ..units import delay_from_range, doppler_from_velocity
from .antenna import ISOTROPIC, Antenna
from .bodies import Body
from .channel import Channel
from .impairments import LeakageDrift
from .paths import LEAKAGE_SINE, BodyPaths, FixedPaths, LeakagePaths, Paths, Source, all_paths
from .presets import Preset, parts_of
from .site import Site
from .site_paths import Layout
from .targets import PointTarget, Target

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
        fixed = [_path(point) for point in points if not point.velocity_mps]
        if leakage and (radio.leakage_paths or parts_of(radio, LeakageDrift)):
            sources.append(LeakagePaths(leakage, waveform, radio, seed))
        elif leakage:
            sine = LEAKAGE_SINE if receiver == MONOSTATIC else receiver.direct_sine
            fixed.append((0.0, leakage, sine))
        if fixed:
            sources.append(FixedPaths(fixed))
        extent = max([wrap_m, *(s.extent_m for s in sources), *(r for r, _ in radio.leakage_paths)])
        if self._samples_of(extent) > MAX_DELAY_SAMPLES:
            raise ValueError(f"targets and max_range_m reach {extent:g} m: too far to simulate")
        self._wrap, self.max_delay = (
            self._samples_of(wrap_m),
            max(self._samples_of(extent), least_delay),
        )
        self._movers = [point for point in points if point.velocity_mps]
        self._motions = [self._motion(point, positions) for point in self._movers]
        self._channel = Channel(sources, waveform, positions)
        self.past = max(math.ceil(self.max_delay) + REACH, self._channel.memory)
        self.piece_len = self._channel.piece_len

    def at_start(self) -> Paths:
        """All paths at time 0."""
        movers = [FixedPaths([_path(point)]) for point in self._movers]
        return all_paths([*self._channel.sources, *movers], np.zeros(()))

    def write(self, ys: list[np.ndarray], sent: np.ndarray, past: int, clocks: np.ndarray) -> None:
        """As for a Channel."""
        self._channel.write(ys, sent, past, clocks)
        if not self._movers:
            return
        length = ys[0].shape[1]
        before = max(math.ceil(self._wrap) + REACH, past)
        rows = np.zeros((len(sent), before + length + REACH), np.complex64)
        sent = sent[:, : past + length + REACH]
        rows[:, before - past :][:, : sent.shape[1]] = sent
        for amplitudes, delay, drift, doppler in self._motions:
            for y, amplitude in zip(ys, amplitudes, strict=True):
                add_echo(amplitude, delay, drift, doppler, self._wrap, rows, clocks, y)

    def _motion(
        self, point: PointTarget, positions: np.ndarray
    ) -> tuple[list[complex], float, float, float]:
        """Each antenna's amplitude, and the delay, its drift and the Doppler shift in samples."""
        (range_m, amplitude, sine), waveform = _path(point), self._waveform
        return (
            (amplitude * steering(sine, positions)).tolist(),
            self._samples_of(range_m),
            delay_from_range(point.velocity_mps),
            doppler_from_velocity(point.velocity_mps, waveform.carrier) / waveform.sample_rate,
        )

    def _samples_of(self, range_m: float) -> float:
        return delay_from_range(range_m) * self._waveform.sample_rate


def _path(point: PointTarget) -> tuple[float, complex, float]:
    return point.range_m, point.amplitude, math.sin(math.radians(point.azimuth_deg))
