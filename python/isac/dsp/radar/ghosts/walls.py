"""The walls of a room, learnt from the ghosts that they make.

A straight wall mirrors a body. An echo that bounces both ways comes from the image. One that
bounces once has the mean range and range rate of body and image, and the bearing of either. So each
pair of a body and a later plot votes for the walls that would make the one of the other: a Hough
transform. A true wall gets votes from every body wherever it goes, which chance does not keep up.

Places and velocities are x + jy.
"""

from typing import NamedTuple

import numpy as np

from .multipath import LATER_M, Echoes

# A wall is its normal and its distance from the radar. Those behind the radar are left out.
_NORMALS = np.exp(1j * np.radians(np.arange(-45, 226, 3)))
_STEP_M, _STEPS, _NEAREST_M = 0.25, 120, 1.0
_NEIGHBOURS = np.arange(-1, 3)
# The log-odds of each wall: at first and at least, for a few walls among those cells; and at most.
_PRIOR, _SURE = -8.0, 40.0
# A body shows a ghost in a wall in this share of the maps.
_SHOWN = 0.8
# One body gives a wall about as much as three others take that show nothing in it.
_MOST_GAIN = 4.5
# The deviations of a ghost's range, range rate and sine of azimuth from what is expected.
_RANGE_M, _RATE_MPS, _SINE = 0.22, 0.1, 0.05
# An array that cannot resolve both bearings gives a blend: their mean sine, or one more or less.
# The densities' weights for either bearing, the blend, and anywhere; and the blend's deviation.
_EITHER, _BLENDED, _ANYWHERE, _BLEND = 0.3, 0.2, 0.07, 0.12
# What one bounce and two lose with the antenna's pattern, its deviation, and the most short of it.
_LOSSES_DB, _LOSS_STD_DB, _TOO_STRONG_DB = np.array([12.0, 16.0])[:, None, None], 6.5, 16.0
# Chance spreads a map's plots, or at least so many, over this much of range · range rate · sine.
_FEWEST, _VOLUME = 4, 45.0


class Sources(NamedTuple):
    """Bodies. The `covariances` are those of their velocities."""

    places: np.ndarray
    velocities: np.ndarray
    covariances: np.ndarray
    snrs_db: np.ndarray


class Votes(NamedTuple):
    """Each vote's plot and source, the walls that it names, and its likelihood ratio for each."""

    plots: np.ndarray
    sources: np.ndarray
    walls: np.ndarray
    ratios: np.ndarray


def votes_of(plots: Echoes, sources: Sources) -> Votes | None:
    """None if no plot lies behind a source."""
    ranges = np.abs(sources.places)
    direct = Echoes(ranges, sources.places.real / ranges, 0 * ranges, sources.snrs_db)
    is_later = (plots.ranges[:, None] > ranges + LATER_M) & np.isfinite(plots.rates)[:, None]
    too_strong_db = _LOSSES_DB - (direct.levels_db - plots.levels_db[:, None])
    twice, which, source = np.nonzero(is_later & (too_strong_db < _TOO_STRONG_DB))
    if not len(which):
        return None
    seen, own = plots.at(which[:, None]), direct.at(source[:, None])
    places, velocities = sources.places[source, None], sources.velocities[source, None]

    # For each normal, the wall that gives that range, and what the range rate would then be.
    share = (1 + twice[:, None]) / 2  # of the image in both
    image_m = own.ranges + (seen.ranges - own.ranges) / share
    ahead = (places * _NORMALS.conj()).real
    distances = (ahead + np.sqrt(ahead**2 + image_m**2 - own.ranges**2)) / 2
    images = places + 2 * (distances - ahead) * _NORMALS
    slopes = (1 - share) / own.ranges * places + share / image_m * (
        places - 2 * distances * _NORMALS
    )
    errors = seen.rates - (slopes * velocities.conj()).real
    (xx, xy), (_, yy) = sources.covariances[source, None].transpose(2, 3, 0, 1)
    x, y = slopes.real, slopes.imag
    variances = _RATE_MPS**2 + xx * x**2 + 2 * xy * x * y + yy * y**2
    is_in = (distances > _NEAREST_M) & (distances < (_STEPS - len(_NEIGHBOURS)) * _STEP_M)
    pair, normal = at = np.nonzero(is_in & (errors**2 < 9 * variances) & (images.imag > 0))

    sines, out, back = seen.sines[pair, 0], own.sines[pair, 0], (images.real / image_m)[at]
    blend = _BLENDED * _normal((sines - (out + back) / 2 + 0.5) % 1 - 0.5, _BLEND)
    once = _EITHER * _normal(sines - out, _SINE) + blend + _ANYWHERE
    density = _EITHER * _normal(sines - back, _SINE) + once * (1 - twice[pair])
    density *= _normal(errors[at], np.sqrt(variances[at]))
    excess_db = np.maximum(too_strong_db[twice, which, source], 0)[pair]
    density *= np.exp(-0.5 * (excess_db / _LOSS_STD_DB) ** 2)
    cells = distances[at][:, None] / _STEP_M
    steps = cells.astype(int) + _NEIGHBOURS
    density = density[:, None] * _normal((cells - steps) * _STEP_M, _RANGE_M)
    ratios = density * (_VOLUME / max(len(plots.ranges), _FEWEST))
    return Votes(which[pair], source[pair], normal[:, None] * _STEPS + steps, ratios)


class Walls:
    """The log-odds of each wall that there might be."""

    def __init__(self) -> None:
        self._log_odds = np.full(len(_NORMALS) * _STEPS, _PRIOR)

    def explain(self, votes: Votes, shape: tuple[int, ...]) -> tuple[np.ndarray, Votes]:
        """How much likelier than chance each [plot, source] is as a ghost in a known wall.

        Also the votes, each less what other walls explain already.
        """
        known = (votes.ratios / (1 + np.exp(-self._log_odds[votes.walls]))).max(axis=1, initial=0)
        ratios = np.zeros(shape)
        np.maximum.at(ratios, (votes.plots, votes.sources), known)
        others = ratios.sum(axis=1)[votes.plots] - known
        return ratios, votes._replace(ratios=votes.ratios / (1 + others[:, None]))

    def learn(self, votes: Votes, is_free: np.ndarray, sources: int, weight: float) -> None:
        """From the plots that are free to be ghosts, of so many sources in sight."""
        size, counted = len(self._log_odds), is_free[votes.plots]
        keys = (votes.walls + size * votes.sources[:, None])[counted].ravel()
        sums = np.bincount(keys, votes.ratios[counted].ravel())
        (keys,) = np.nonzero(sums)
        gains = np.minimum(np.log1p(sums[keys] * _SHOWN / (1 - _SHOWN)), _MOST_GAIN)
        gains = np.bincount(keys % size, gains, size)
        self._log_odds += weight * (gains + sources * np.log1p(-_SHOWN))
        np.clip(self._log_odds, _PRIOR, _SURE, out=self._log_odds)


def _normal(errors: np.ndarray, deviation: float | np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (errors / deviation) ** 2) / (deviation * np.sqrt(2 * np.pi))
