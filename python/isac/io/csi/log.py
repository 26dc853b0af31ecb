"""What the cards' logs share: packets of several kinds, and a clock that wraps."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

SPACING_HZ = 312.5e3
_WRAP = 2**32
# The pause that stands in for an unknown one.
_RESTART_S = 1.0


@dataclass(frozen=True, eq=False)
class Csi:
    """See `read_csi`."""

    channel: np.ndarray
    frequencies: np.ndarray
    times_s: np.ndarray
    notes: tuple[str, ...]


class Log:
    """Gathers a file's packets by their kind. `carrier` is the one that the user gave."""

    def __init__(self, path: Path, carrier: float | None) -> None:
        self.path, self.carrier, self.damaged = path, carrier, 0
        self._kinds: dict[tuple, list[tuple[int, np.ndarray]]] = defaultdict(list)

    def add(self, kind: tuple, time_us: int, channel: np.ndarray) -> None:
        """Takes one packet's [antenna, subcarrier]."""
        if channel.any(axis=1).all():
            self._kinds[kind].append((time_us, channel.astype(np.complex64)))
        else:
            self.damaged += 1

    def commonest(self) -> tuple[Any, np.ndarray]:
        """That kind, and its [antenna, packet, subcarrier]."""
        if not self._kinds:
            damaged = f", only {self.damaged:,} damaged or unknown ones" * bool(self.damaged)
            raise ValueError(f"{self.path} holds no packet with a channel estimate{damaged}")
        kind = max(self._kinds, key=lambda kind: len(self._kinds[kind]))
        return kind, np.stack([channel for _, channel in self._kinds[kind]], axis=1)

    def csi(
        self, card: str, kind: tuple, channel: np.ndarray, carrier: float, subcarriers: np.ndarray
    ) -> Csi:
        """Of that kind's packets."""
        if self.carrier is not None and abs(self.carrier - carrier) > SPACING_HZ:
            raise ValueError(f"{self.path} states {carrier / 1e6:g} MHz: leave --carrier out")
        kept, times_s, restarts = _timed(np.array([time for time, _ in self._kinds[kind]]))
        if len(kept) == 1 < channel.shape[1]:
            raise ValueError(f"{self.path} gives all its packets the same time stamp")
        others = sum(map(len, self._kinds.values())) - channel.shape[1]
        counts = {
            "packets left out as of another transmitter, width or set of antennas": others,
            "records left out as damaged": self.damaged,
            "packets left out for a repeated or stray time stamp": channel.shape[1] - len(kept),
            f"restarts of the clock, each taken for a pause of {_RESTART_S:g} s": restarts,
        }
        notes = [f"{card} at {carrier / 1e6:g} MHz"]
        notes += [f"{text}: {count:,}" for text, count in counts.items() if count]
        return Csi(channel[:, kept], carrier + SPACING_HZ * subcarriers, times_s, tuple(notes))


def carrier_of(number: int) -> float:
    """Of a channel at 2.4 or 5 GHz."""
    return 2484e6 if number == 14 else (2407e6 if number < 14 else 5000e6) + 5e6 * number


def _timed(stamps_us: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The packets whose time is sound, their times from 0 on, and how often the clock restarts."""
    steps_us = (np.diff(stamps_us) + _WRAP // 2) % _WRAP - _WRAP // 2
    times_us = np.r_[0, np.cumsum(steps_us)]
    (kept,) = np.nonzero(times_us == median_filter(times_us, 3, mode="nearest"))
    kept = kept[np.r_[True, np.diff(times_us[kept]) != 0]]
    steps_s = np.diff(times_us[kept]) / 1e6
    times_s = np.r_[0, np.cumsum(np.where(steps_s < 0, _RESTART_S, steps_s))]
    return kept, times_s, np.count_nonzero(steps_s < 0)
