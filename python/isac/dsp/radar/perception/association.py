"""Global nearest neighbour association: which plot, if any, each track gets.

Costs are twice a negative log-likelihood, as a squared Mahalanobis distance is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..ghosts.multipath import Echoes
from ..results import Ghost, RadarObject
from . import kalman
from .history import HITS_TO_CONFIRM
from .kalman import Gaussians

# The squared distance beyond which a plot is not a track's: one in 2,000 of its own is.
_GATE = 18.0
# The cost of a miss. A track may take any plot that costs less than the second value, until it has
# been missed so often that it is vague.
_MISSED, _CHEAP, _VAGUE = 3.0, 15.0, 5
# The cost of a sudden stop or start, and what a body may pay beyond a track that is none.
_STOPPED, _PRECEDENCE = 7.0, 4.0
# How an SNR varies from map to map, and the most that a change costs.
_FADING_DB, _FADED = 5.0, 10.0
# The least deviations of range, azimuth and range rate; and that of a range rate that is unknown.
_LEAST_DEVIATIONS, _UNKNOWN_MPS = np.array([0.05, 0.008, 0.05]), 100.0
# With no Doppler axis to gather a body's parts along, a plot hops between them by this much.
_HOP_M = 0.15
# Where echoes share a cell, azimuths scatter more than they state. This many times the filter's
# residuals show by how much.
_OF_JITTER = 2.0


class Plots(NamedTuple):
    """A map's objects, as arrays. `is_ghost` says which the object finder took for one."""

    measured: Gaussians
    echoes: Echoes
    extents_m: np.ndarray
    has_limbs: np.ndarray
    is_ghost: np.ndarray

    @classmethod
    def of(cls, objects: Sequence[RadarObject]) -> "Plots":
        rows = [
            (
                *(each.range_m, each.azimuth_deg or 0, each.velocity_mps or 0),
                *(each.range_std_m, each.azimuth_std_deg or 0),
                _UNKNOWN_MPS if each.velocity_mps is None else each.velocity_std_mps,
                *(each.velocity_mps, each.snr_db, each.range_extent_m),
                *(each.velocity_extent_mps or 0, isinstance(each, Ghost)),
            )
            for each in objects
        ]
        values = np.array(rows, float).reshape(-1, 11)
        values[:, 1:5:3] *= np.pi / 180
        variances = values[:, 3:6] ** 2 + _LEAST_DEVIATIONS**2
        variances[np.isnan(values[:, 6]), 0] += _HOP_M**2
        measured = Gaussians(values[:, :3], variances[..., None] * np.eye(3))
        echoes = Echoes(values[:, 0], np.sin(values[:, 1]), values[:, 6], values[:, 7])
        return cls(measured, echoes, values[:, 8], values[:, 9] > 0, values[:, 10] > 0)

    def at(self, index: np.ndarray) -> "Plots":
        rest = self.extents_m[index], self.has_limbs[index], self.is_ghost[index]
        return Plots(self.measured.at(index), self.echoes.at(index), *rest)


class Pairs(NamedTuple):
    """Indices of hypotheses and of their plots, those as each is to weigh them, and the squared
    Mahalanobis distances between them.
    """

    hypotheses: np.ndarray
    plots: np.ndarray
    measured: Gaussians
    squares: np.ndarray


def assign(
    histories: np.ndarray, expected: Gaussians, owners: np.ndarray, plots: Plots, doubts: np.ndarray
) -> Pairs:
    """`expected` has every track on its course, and then some at rest. `owners` are their tracks.

    `doubts` are the plots' log-odds of being ghosts, which keep bodies from following those.
    """
    count, (means, covariances) = len(histories), plots.measured
    variances = covariances[:, 0, 0] + expected.covariances[:, 0, :1]
    rows, columns = np.nonzero((means[:, 0] - expected.means[:, :1]) ** 2 < _GATE * variances)
    tracks, measured = owners[rows], plots.measured.at(columns)
    own, in_azimuth = histories[tracks], measured.covariances[:, 1, 1]
    np.maximum(in_azimuth, _OF_JITTER * own["jitter"], out=in_azimuth)
    squares, spreads = kalman.distances(expected.at(rows), measured)
    fading = ((plots.echoes.snrs_db[columns] - own["mean_snr_db"]) / _FADING_DB) ** 2
    costs = squares + np.minimum(fading, _FADED) + 2 * doubts[columns] * own["is_body"]
    costs += _STOPPED * (is_at_rest := rows >= count)
    is_cheap = (costs < _CHEAP) & (is_at_rest | (own["misses"] <= _VAGUE))
    is_in = (squares < _GATE) & (is_cheap | (costs + spreads < _MISSED))
    gains = np.logaddexp(_MISSED - costs - spreads, 0) + _PRECEDENCE * own["is_body"]
    # A new track gets only what no other wants.
    gains *= is_in * np.where(own["hits"] < HITS_TO_CONFIRM, 1e-3, 1)

    worth, best = np.zeros((count, len(means))), np.zeros((count, len(means)), int)
    np.maximum.at(worth, (tracks, columns), gains)
    (is_best,) = np.nonzero(gains == worth[tracks, columns])
    best[tracks[is_best], columns[is_best]] = is_best
    chosen = linear_sum_assignment(worth, maximize=True)
    pairs = best[chosen][worth[chosen] > 0]
    return Pairs(rows[pairs], columns[pairs], measured.at(pairs), squares[pairs])
