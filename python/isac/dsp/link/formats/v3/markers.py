"""What the markers tell: each burst's place in its superframe, the noise and the carrier offset."""

import numpy as np

from ....quantile import quantile
from ...channel.estimation import squared
from .layout import Layout

# In nats: how unlikely it is that a burst does not follow the one before.
_JUMP = 12
# The gains are not trusted beyond this share of their power.
_MODEL_ERROR = 0.1
# Chance lifts a mean of 16 powers by this many standard deviations five times in a million.
_DEVIATIONS = 6


class Markers:
    """Those that a run of bursts has, if the bursts have `places` [..., burst] in the superframe.

    Attributes:
        columns: Their subcarriers [..., burst, slot, marker].
        values: What came there, with the markers' own values divided out.
    """

    def __init__(self, layout: Layout, cells: np.ndarray, places: np.ndarray) -> None:
        self._layout, self.places = layout, places
        bursts, slots, count = np.arange(len(cells))[:, None, None], *layout.pilots.shape
        self.columns = layout.marker_columns[places]
        self._in_slots = (bursts * slots + np.arange(slots)[:, None]) * count + self.columns
        found = cells.take(bursts * cells[0].size + layout.marker_cells[places])
        self.values = found * layout.markers[places].conj()

    def of(self, values: np.ndarray) -> np.ndarray:
        """Picks theirs from [burst, slot, subcarrier]."""
        return values.take(self._in_slots)

    def likelihoods(self, gains: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """For each burst, in nats: that these cells hold markers and not data."""
        gains, noise = self.of(gains), self.of(noise)
        signal = squared(gains)
        error = noise + _MODEL_ERROR * signal
        as_data = squared(self.values) / (signal + error) + np.log(1 + signal / error)
        return np.sum(as_data - squared(self.values - gains) / error, axis=(-2, -1))

    def noise(self, gains: np.ndarray, is_heard: np.ndarray) -> np.ndarray:
        """That of the slots that were heard [slot, subcarrier], as the data meets it.

        The markers gave no estimate, so its errors count too. A spur raises a subcarrier's noise,
        and a burst of interference a slot's. A weak slot among strong ones lacks their distortion.
        """
        misfits = squared(self.values - self.of(gains))[is_heard] + np.float32(1e-20)
        by_slot, columns = misfits.mean(axis=1), self.columns[is_heard].ravel()
        ratios, count = by_slot / quantile(by_slot), misfits.shape[1]
        is_quiet = ratios < np.exp(-_DEVIATIONS / count**0.5)
        scales = np.where(is_quiet, ratios, _excess(ratios, count))
        counts = np.bincount(columns, minlength=gains.shape[2])
        sums = np.bincount(columns, (misfits / scales[:, None]).ravel(), gains.shape[2])
        by_subcarrier = sums / np.maximum(counts, 1)
        measured = by_subcarrier[counts > 0]
        usual = np.minimum(measured, quantile(measured) * (1.5 + 6 / counts.max())).mean()
        levels = usual * _excess(by_subcarrier / usual, counts)
        return np.outer(scales, levels.astype(np.float32))

    def phase_step(self, pilots: np.ndarray) -> tuple[float, float]:
        """The radians from one symbol to the next, and their variance, from pilot to marker."""
        half, length = self._layout.slot_len // 2, self._layout.slot_len
        products = self.values * self.of(pilots).conj()
        is_after = self.columns % length < length - half
        total = complex(np.where(is_after, products, products.conj()).sum())
        lever, energy = 2 * half * (length - half) / length, float(np.sum(squared(products)))
        variance = (energy + 1e-30) / (2 * abs(total * lever) ** 2 + 1e-30)
        return float(np.angle(total)) / lever, variance


def find_markers(
    layout: Layout, cells: np.ndarray, gains: np.ndarray, noise: np.ndarray, expected: int | None
) -> Markers:
    """Of successive periods, by Viterbi's algorithm. The first is `expected` at that place."""
    bursts, steps = layout.shape[0], np.arange(len(cells))
    if expected is not None:
        markers = Markers(layout, cells, (expected + steps) % bursts)
        if np.minimum(markers.likelihoods(gains, noise), 0).sum() > -_JUMP / 2:
            return markers
    # Each column is a schedule without a jump, by the place that it gives the first burst.
    schedules = np.add.outer(np.arange(bursts), steps) % bursts
    scores = Markers(layout, cells, schedules).likelihoods(gains, noise).T.astype(float)
    if expected is not None:
        scores[0, expected] += _JUMP
    for step in steps[1:]:
        scores[step] += np.maximum(scores[step - 1], scores[step - 1].max() - _JUMP)
    path, best = np.empty_like(steps), scores[-1].argmax()
    for step in steps[::-1]:
        if scores[step, best] < scores[step].max() - _JUMP:
            best = scores[step].argmax()
        path[step] = best
    return Markers(layout, cells, (path + steps) % bursts)


def _excess(ratios: np.ndarray, counts: np.ndarray | int) -> np.ndarray:
    """Means of that many powers over their usual level; 1 where chance explains them."""
    return np.where((ratios - 1) * np.sqrt(counts) > _DEVIATIONS, ratios, np.float32(1))
