"""An allocation, and its figures of merit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .. import bounds, checks
from ..phy.alphabet import Constellation
from ..range_response import Band, RangeResponse, is_even
from ..sidelobes import expected_isl
from ..units import from_db, to_db
from .peak_limit import GAP, WorkingSet
from .problem import diluted, edge_weights, isl_bins

# The E/N₀ from which a maximum-likelihood range reaches its bound.
DEFAULT_ECHO_SNR_DB = 20.0
# A gain of this share of the rate is not worth a new allocation: around 0 dB it equals 0.06 dB of
# SNR, far less than a step between code rates.
_LEAST_GAIN = 0.01
# The figures of merit are out of date once the rate has moved by this share.
_MOST_DRIFT = 0.05


@dataclass(frozen=True, eq=False)
class Allocation:
    """What `allocate` found. Each figure of merit is worked out when it is first read.

    Attributes:
        power: One value for each subcarrier, with mean 1. It is read-only.
    """

    power: np.ndarray
    _snr: np.ndarray = field(repr=False)
    _frequencies: np.ndarray | None = field(repr=False)
    _fft_len: int = field(repr=False)
    _rate_model: str | Constellation = field(repr=False)
    _alpha: float = field(repr=False)
    _highest_rate: float = field(repr=False)
    _upper_bound: Callable[[], float] = field(repr=False)
    _working_set: WorkingSet | None = field(default=None, repr=False)
    _shortfall: Callable[[np.ndarray], tuple[float, float]] | None = field(default=None, repr=False)

    @cached_property
    def rate(self) -> float:
        """The mean over the subcarriers in bit/s/Hz, by the rate model that was chosen."""
        return float(bounds.spectral_efficiency(self._snr * self.power, self._rate_model).mean())

    @cached_property
    def objective(self) -> float:
        """The weighted sum that the exact method maximises, from 0 to 1."""
        sensing = float(np.mean(edge_weights(self._frequencies, len(self.power)) * self.power))
        return self._alpha * self.rate / self._highest_rate + (1 - self._alpha) * sensing

    @cached_property
    def duality_gap(self) -> float:
        """No allocation within the limits has an objective that is higher by more than this.

        For the two-stage method, it is the distance from the optimum.
        """
        return abs(self._upper_bound() - self.objective)

    @cached_property
    def variance(self) -> float:
        """mean((power − 1)²)."""
        return float(np.mean((self.power - 1) ** 2))

    @cached_property
    def rms_bandwidth(self) -> float:
        """About the centroid: in Hz or, if no frequencies were given, as a share of the band."""
        shares = np.arange(len(self.power)) / len(self.power)
        grid = shares if self._frequencies is None else self._frequencies
        return bounds.rms_bandwidth(grid, self.power)

    @property
    def periodic_isl(self) -> float:
        """A symbol's mean periodic ISL, linear, with the guard band's and the data's part."""
        return diluted(self.variance, isl_bins(self._fft_len, self._points) / len(self.power))

    @cached_property
    def aperiodic_isl(self) -> float:
        """The mean aperiodic ISL of a symbol, linear. It is NaN on an uneven grid."""
        if self._frequencies is not None and not is_even(self._frequencies):
            return math.nan
        return expected_isl(self.power, constellation=self._points, fft_len=self._fft_len)

    @property
    def _points(self) -> str | Constellation:
        return "qpsk" if self._rate_model == "gaussian" else self._rate_model

    @property
    def psl_db(self) -> float:
        """The range response's highest sidelobe, between the samples too; −inf if it has none.

        Sidelobes count from the first minimum on, so one within `main_lobe_cells` can exceed
        `max_psl_db`.
        """
        return float(to_db(self._response.peak_sidelobe**2))

    @property
    def main_lobe_width_cells(self) -> float:
        """The range response's width at half power, in resolution cells: 0.886 for flat power."""
        return self._response.main_lobe_width

    @cached_property
    def _response(self) -> RangeResponse:
        return RangeResponse(Band(len(self.power), self._frequencies), self.power)

    def range_std_m(self, echo_snr_db: float = DEFAULT_ECHO_SNR_DB) -> float:
        """The ranging bound for an echo of that E/N₀. It is NaN if no frequencies were given."""
        snr = from_db(checks.number("echo_snr_db", echo_snr_db))
        if self._frequencies is None:
            return math.nan
        return float(bounds.ranging_bound(self.rms_bandwidth, snr))

    def figures_of_merit(self, echo_snr_db: float = DEFAULT_ECHO_SNR_DB) -> dict[str, float]:
        """All of them, by name."""
        return {
            "objective": self.objective,
            "duality_gap": self.duality_gap,
            "rate": self.rate,
            "rms_bandwidth": self.rms_bandwidth,
            "variance": self.variance,
            "periodic_isl": self.periodic_isl,
            "aperiodic_isl": self.aperiodic_isl,
            "psl_db": self.psl_db,
            "main_lobe_width_cells": self.main_lobe_width_cells,
            "range_std_m": self.range_std_m(echo_snr_db),
        }


def still_serves(allocation: Allocation, snr: np.ndarray) -> bool:
    """Whether it has about the same rate in that channel, and no other could gain much there.

    A gain in ranging counts as much as alpha weighs it. This costs far less than a peak limit does.
    """
    bits = bounds.spectral_efficiency(snr * allocation.power, allocation._rate_model)
    has_drifted = abs(bits.mean() - allocation.rate) > _MOST_DRIFT * allocation.rate
    if has_drifted or not allocation._shortfall:
        return False
    gain, rate = allocation._shortfall(snr)
    return gain <= _LEAST_GAIN * rate + GAP
