"""Packets that come when they like, on even slots of time."""

import numpy as np

# The pace is measured over this many packets, which a bunch of them does not fill.
_RUN = 16


def slot_duration(times_s: np.ndarray) -> float:
    """The usual step between packets, or between their bunches."""
    run, steps_s = min(_RUN, len(times_s) - 1), np.diff(times_s)
    pace_s = np.median(times_s[run:] - times_s[:-run]) / run
    return float(np.median(steps_s[steps_s >= pace_s / 2]))


def in_slots(channel: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slots that have packets, and their channels. `times` count slots, and 0 is a hole.

    Each is the mean of its packets, moved to its middle along the slope between its neighbours.
    Interpolation would colour the noise.
    """
    slots, starts, counts = np.unique(np.rint(times), return_index=True, return_counts=True)
    known = np.add.reduceat(channel != 0, starts, dtype=int)
    means = np.add.reduceat(channel, starts) / np.maximum(known, 1)
    times = np.add.reduceat(times, starts) / counts
    before, after = (np.clip(np.arange(len(slots)) + k, 0, len(slots) - 1) for k in (-1, 1))
    slopes = (means[after] - means[before]) / np.maximum(times[after] - times[before], 1)[:, None]
    slopes *= known[before] * known * known[after] > 0
    return slots.astype(int), means + (slots - times)[:, None] * slopes
