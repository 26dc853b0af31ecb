"""What the pattern of the cells that were sent can tell apart, in resolution cells."""

from typing import NamedTuple

import numpy as np

from ....bindings.search import pattern_of
from ...phy.grid import FEW_HOLES
from .settings import Cpi
from .transform import kernel_for

# No SNR that single precision can hold tells an ambiguity of this level from the echo itself.
_EXACT = 0.999
# The tables allow for echoes whose range migrations differ by up to this.
_ALIKE = 0.1
# The gaps between fewer rows than this may have a common divisor by mere chance.
_FEW_ROWS = 12


class Pattern(NamedTuple):
    """That of one grid.

    Attributes:
        is_separable: Whether echoes overlap as one table along range and one along Doppler say.
        has_blind_speeds: Whether clutter removal would take much of some fast echoes too.
        is_hopping: Whether most subcarriers are seen just once, so that nothing is static on them.
        ambiguities: The (delay, Doppler shift, share of the power) of the highest.
        farthest, fastest: Targets are taken to lie within these. Unless the user has stated them,
            they leave out every exact alias.
    """

    is_separable: bool
    has_blind_speeds: bool
    is_hopping: bool
    ambiguities: list[tuple[float, float, float]]
    farthest: float
    fastest: float

    @classmethod
    def of(cls, cpi: Cpi, grid: np.ndarray, burst_share: float) -> "Pattern":
        """Interference has made holes of up to `burst_share` of the cells."""
        is_separable, lobes = pattern_of(kernel_for(cpi, len(grid)), grid, FEW_HOLES + burst_share)
        # An echo has lobes far along Doppler, which migrate unlike itself.
        farthest_lobe = max((abs(doppler) for _, doppler, _ in lobes), default=0)
        migration = farthest_lobe * cpi.layout.bandwidth / cpi.layout.carrier
        is_separable &= cpi.layout.times.is_even and migration < _ALIKE
        is_hopping, has_blind_speeds = False, farthest_lobe > 0.5 or not cpi.layout.times.is_even
        if not is_separable:
            visits, spectrum = np.count_nonzero(grid[:, 2], axis=0), grid[:, 2].sum(axis=0)
            per_subcarrier = float(visits @ spectrum / spectrum.sum())
            is_hopping = per_subcarrier < 2
            has_blind_speeds |= per_subcarrier < (1 - FEW_HOLES) * np.any(grid[:, 2], axis=1).sum()
        delays, cells = cpi.delay_axis, cpi.layout.times.cells
        farthest, fastest = delays.position(delays.count - 0.5), cells / 2
        has_range = 0 < (cpi.max_range_m or 0) < _EXACT * cpi.unambiguous_range_m
        has_speed = 0 < (cpi.max_velocity_mps or 0) < _EXACT * cpi.unambiguous_velocity_mps
        exact = [(abs(delay), abs(doppler)) for delay, doppler, level in lobes if level > _EXACT]
        if has_speed:
            fastest = (cpi.max_velocity_mps or 0) / cpi.velocity_resolution_mps
        elif exact and not _is_scattered(grid[:, 2].any(axis=1)):
            reach = farthest - delays.start if has_range else 0.5
            fastest = min([fastest, *(v / 2 for d, v in exact if d < reach and v > 0.5)])
        if not has_range:
            repeats = (d for d, v in exact if d > 0.5 and v < 2 * fastest - 0.5)
            farthest = min([farthest, *(d + delays.position(-0.5) for d in repeats)])
        return cls(is_separable, bool(has_blind_speeds), is_hopping, lobes, farthest, fastest)


def _is_scattered(is_sent: np.ndarray) -> bool:
    """Whether those rows' aliases are an accident, which says nothing of how fast targets are."""
    gaps = np.diff(np.flatnonzero(is_sent))
    is_regular = not np.diff(gaps).any() and gaps.max(initial=0) * (len(gaps) + 2) > len(is_sent)
    return len(gaps) < _FEW_ROWS and not is_regular
