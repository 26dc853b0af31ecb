"""Radar for any waveform, by the cross-ambiguity function."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...units import SPEED_OF_LIGHT, doppler_from_velocity, range_from_delay, velocity_from_doppler
from ..detector import Detector
from ..perception.objects import objects_without_grid
from ..results import Limits, RadarMap, Scale
from ..target_model import DEFAULT_TARGET_MODEL, Kinds
from .observation import Observation
from .plan import AmbiguityPlan
from .reference import Reference

# The cells of a map whose extent nobody chose, and of any map.
_USUAL_CELLS = 2**23
_MAX_CELLS = 2**26
# Unless asked to, no search goes beyond either speed, or this many resolution cells.
_FASTEST_MPS = 1000.0
_FASTEST_OVER_WAVE_SPEED = 0.01
_MOST_DOPPLERS = 256
# A span of fewer resolution cells than this measures no velocity.
_FEWEST_DOPPLERS = 2
_LEAST_SAMPLES_PER_DOPPLER = 8


class CrossAmbiguity:
    """Finds the echoes of `reference` in `received`, which starts at the same instant.

    Doppler is searched if the reference can tell it from delay and is long enough to resolve it.
    A chirp cannot, and a pulse train can up to half its repetition rate.

    Args:
        sample_rate: Of both, in samples a second.
        carrier: In Hz. Without it, targets have a Doppler shift but no velocity.
        wave_speed: In m/s.
        max_range_m: How far to search; by default as far as a map of moderate size reaches.
        max_velocity_mps: The same for speed, in either direction.

    Attributes:
        limits: What is searched.
        cells: The size of the map.
        why_no_velocity: The reason, if no velocity can be measured.
    """

    def __init__(
        self,
        reference: ArrayLike,
        received: ArrayLike,
        sample_rate: float,
        *,
        carrier: float | None = None,
        wave_speed: float = SPEED_OF_LIGHT,
        max_range_m: float | None = None,
        max_velocity_mps: float | None = None,
    ) -> None:
        self._sample_rate = checks.positive("sample_rate", sample_rate)
        self._carrier = None if carrier is None else checks.positive("carrier", carrier)
        self._wave_speed = checks.positive("wave_speed", wave_speed)
        sent, received = _finite("reference", reference), _finite("received", received)
        sent = sent[: len(received)]
        (live,) = np.nonzero(sent)
        if not len(live):
            raise ValueError("reference is all zeros for as long as received lasts")
        self._silence, self._received = int(live[0]), received[live[0] :]
        self._reference = Reference(sent[live[0] : live[-1] + 1])

        metre = 1 / range_from_delay(1 / sample_rate, wave_speed)
        lags = self._reference.lags_within(len(self._received))
        if max_range_m is not None:
            lags = min(lags, math.ceil(checks.positive("max_range_m", max_range_m) * metre) + 1)
        # All lags at which a whole echo fits come first, then velocities, then further lags.
        whole = lags if max_range_m else min(len(self._received) - len(self._reference) + 1, lags)
        span, self._fits_doppler = self._doppler_span(max_velocity_mps, whole)
        per_lag = self._reference.bins_per_sample * max(4 * span, 1)
        if max_range_m is None:
            usual, most = (int(cells / per_lag) for cells in (_USUAL_CELLS, _MAX_CELLS / 2))
            lags = min(lags, max(usual, min(whole, most), 1))
        if lags * per_lag > _MAX_CELLS:
            raise ValueError("the map would be too large: lower max_range_m or max_velocity_mps")
        self._plan = AmbiguityPlan(self._reference, span, lags)
        self.cells = self._plan.dopplers.count * self._plan.delays.count

        doppler = sample_rate / self._reference.duration if span else None
        velocity = None
        if doppler and carrier:
            velocity = abs(velocity_from_doppler(doppler, carrier, wave_speed))
        self._scale = Scale(self._reference.cell / metre, velocity, doppler)
        self.limits = Limits(range_resolution_m=self._scale.range_m, max_range_m=lags / metre)
        if velocity:
            self.limits = replace(
                self.limits,
                velocity_resolution_mps=velocity,
                max_velocity_mps=velocity * span,
                unambiguous_velocity_mps=velocity * span if self._is_periodic else None,
            )

    def _doppler_span(self, max_velocity_mps: float | None, lags: int) -> tuple[float, bool]:
        """The Doppler cells to search on each side, and whether Doppler can be fitted at all."""
        reference = self._reference
        affordable = _USUAL_CELLS / (4 * reference.bins_per_sample * max(lags, 1))
        span = min(max(affordable, 4 * _FEWEST_DOPPLERS), _MOST_DOPPLERS)
        if max_velocity_mps is not None:
            span = self._cells_of(checks.positive("max_velocity_mps", max_velocity_mps))
            span = max(span, _FEWEST_DOPPLERS)
        elif self._carrier is not None:
            fastest = min(_FASTEST_MPS, _FASTEST_OVER_WAVE_SPEED * self._wave_speed)
            span = min(span, self._cells_of(fastest))
        span = min(span, reference.duration / _LEAST_SAMPLES_PER_DOPPLER)
        repeat = 0.0
        if reference.duration >= _LEAST_SAMPLES_PER_DOPPLER * _FEWEST_DOPPLERS:
            repeat = _first_ambiguity(reference, max(2 * span, _FEWEST_DOPPLERS))
        self._is_periodic = repeat < math.inf
        self.why_no_velocity = None if self._carrier else "the carrier is not known"
        if repeat < _FEWEST_DOPPLERS:
            self.why_no_velocity = "this single pulse cannot tell Doppler from delay"
            return 0.0, False
        if span < _FEWEST_DOPPLERS:
            self.why_no_velocity = "this single pulse is too short to resolve Doppler"
            return 0.0, True
        return min(span, repeat / 2), True

    def _cells_of(self, velocity_mps: float) -> float:
        if self._carrier is None:
            raise ValueError("max_velocity_mps needs the carrier")
        doppler = abs(doppler_from_velocity(velocity_mps, self._carrier, self._wave_speed))
        return doppler * self._reference.duration / self._sample_rate

    def detect(
        self,
        detector: Detector,
        *,
        start_s: float = 0.0,
        target_model: Kinds = DEFAULT_TARGET_MODEL,
    ) -> RadarMap:
        """The map, its targets and its objects. `start_s` is the time of the first sample."""
        bandwidth = self._sample_rate / self._reference.cell
        observation = Observation(
            self._plan,
            self._received,
            fits_doppler=self._fits_doppler,
            migration_per_doppler=bandwidth / self._carrier if self._carrier else 0.0,
        )
        power, plan = observation.power, self._plan
        found = checks.instance("detector", detector, Detector).search(observation, power)
        time_s = start_s + (self._silence + self._reference.middle) / self._sample_rate
        targets = found.detections(self._scale, time_s)
        return replace(
            self._scale.radar_map(targets, power, found.noise, plan.dopplers, plan.delays, time_s),
            objects=objects_without_grid(targets, self._scale, self.limits, target_model),
            is_complete=not found.is_cut_short,
        )


def _finite(name: str, samples: ArrayLike) -> np.ndarray:
    """The samples, scaled so that their powers stay well within single precision."""
    samples = checks.samples(name, samples)
    if samples.ndim != 1 or not np.isfinite(samples).all():
        raise ValueError(f"{name} must be one stream of finite samples, with no NaN or infinity")
    if not samples.any():
        raise ValueError(f"{name} is all zeros")
    return samples / np.abs(samples.view(np.float32)).max()


def _first_ambiguity(reference: Reference, span: float) -> float:
    """The least Doppler shift, in cells, at which the reference matches itself again."""
    lags = min(math.ceil(16 * reference.cell), reference.lags_within(len(reference)))
    plan = AmbiguityPlan(reference, span, lags)
    match = plan.power(reference.samples).max(axis=1)
    shifts = np.abs(plan.dopplers.position(np.arange(plan.dopplers.count)))
    is_ambiguous = (shifts >= 1) & (match > reference.energy / 2)
    if not is_ambiguous.any():
        return math.inf
    first = shifts[is_ambiguous].min()
    lobe = is_ambiguous & (shifts < first + 0.9)
    return float(first if first < _FEWEST_DOPPLERS else shifts[lobe].mean())
