"""What is known of each track besides its filter."""

import numpy as np

from ..ghosts.multipath import Echoes

HITS_TO_CONFIRM = 3
# Maps that follow each other faster than this say nothing new of what a track is.
_LOOK_S = 0.1
# A track's SNR is averaged over this time, and a body's over the second while it is in a fade.
_SNR_S, _FADE_S, _FADE_DB = 0.6, 1.5, 5.0
# What has come this far in range is no flickering reflector.
_TRAVELLED_M = 0.6
_WALKING_MPS = 0.3

HISTORY = np.dtype(
    [
        ("number", int),  # every track has one
        ("id", int),  # 0 until it is reported
        ("copy_of", int),  # or 0
        ("is_body", bool),
        ("score", float),  # the log-odds of that
        ("hits", int),
        ("looks", float),  # the same, each as its map's `look`
        ("misses", int),  # since the last hit
        ("streak", int),  # the hits since the last miss
        ("is_hidden", bool),  # it was missed where it could not have been seen
        ("is_lost", bool),  # its place is too doubtful to report
        ("merged_s", float),  # when it was last taken to be part of another's plot
        ("first_m", float),  # the range of its first plot
        ("start", complex),  # the place of that
        ("start_s", float),
        ("has_travelled", bool),
        ("has_walked", bool),  # it has travelled, or been as fast as one who does
        ("has_stirred", bool),  # it has shown the small motion of one who keeps still
        ("held_s", float),  # when that last kept it
        # Running means:
        ("mean_snr_db", float),
        ("jitter", float),  # the square of what the filter leaves of the azimuths
        ("misfit", float),  # the squared Mahalanobis distances
        # At its last hit:
        ("seen_s", float),
        ("place", complex),
        ("rate_mps", float),
        ("change_mps", float),
        ("snr_db", float),
        ("extent_m", float),
        ("has_limbs", bool),
        ("is_doubted", bool),  # its score was low
    ],
    align=True,
)


def look(step_s: float) -> float:
    """What a map counts that comes so long after the last. The first counts in full."""
    return min(step_s / _LOOK_S, 1) or 1


def note_hits(
    histories: np.ndarray, hit: np.ndarray, plots: Echoes, time_s: float, step_s: float
) -> None:
    """The tracks with those indices got those plots. All others were missed."""
    own, rates = histories[hit], np.nan_to_num(plots.rates)
    own["change_mps"] = (rates - own["rate_mps"]) * (own["streak"] > 0)
    own["hits"] += 1
    own["looks"] += look(step_s)
    own["streak"] += 1
    own["misses"], own["is_hidden"], own["seen_s"] = 0, False, time_s
    change_db = plots.snrs_db - own["mean_snr_db"]
    memory_s = np.where(own["is_body"] & (change_db < -_FADE_DB), _FADE_S, _SNR_S)
    own["mean_snr_db"] += change_db * np.maximum(1 / own["hits"], -np.expm1(-step_s / memory_s))
    own["has_travelled"] |= np.abs(plots.ranges - own["first_m"]) > _TRAVELLED_M
    own["has_walked"] |= own["has_travelled"] | (np.abs(rates) > _WALKING_MPS)
    own["rate_mps"], own["snr_db"] = rates, plots.snrs_db
    histories["misses"] += 1
    histories["streak"] = 0
    histories[hit] = own
