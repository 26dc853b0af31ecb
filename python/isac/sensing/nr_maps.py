"""How the symbols of an NR carrier become maps, with a reference or without."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..dsp.phy.nr.numerology import HALF_SUBFRAME_S, Numerology
from ..dsp.phy.nr.timing import Identity
from ..dsp.radar import Detection, Integrator, Measurement
from ..dsp.radar.cpi.processing import GridCpi
from ..dsp.radar.cpi.settings import FEWEST_ROWS_TO_REMOVE_STATIC as FEWEST_SYMBOLS
from ..dsp.units import from_db, range_from_delay, velocity_from_doppler
from .interval import MOST_CELLS, map_length
from .survey import Request, Survey, survey_maps

# An error with this SNR stays under any threshold, once it is spread over its sidebands.
_HARMLESS_SNR = 10


class Symbols(NamedTuple):
    """Those of one map, without a break.

    Attributes:
        sent: [symbol, subcarrier], with 0 where nothing was sent.
        received: [antenna, symbol, subcarrier].
        background: The empty scene's gains, and the symbols that they are worth.
    """

    sent: np.ndarray
    received: np.ndarray
    times_s: np.ndarray
    background: tuple[np.ndarray | None, float] = (None, math.inf)


class Maps:
    """For a recording of `duration_s`, with a band of `width` subcarriers around `centre` in Hz.

    Attributes:
        length_s: What one map covers, in whole half subframes.
    """

    def __init__(
        self,
        request: Request,
        own: Numerology,
        centre: float,
        width: int,
        has_holes: bool,
        duration_s: float,
        antennas: int = 1,
    ) -> None:
        self._request, self._own, self._duration_s = request, own, duration_s
        self._frequencies = centre + own.symbol(width).frequencies
        self._oversampling = 1 + has_holes  # holes make lobes that are narrower than a cell
        span = max(math.ceil(duration_s / HALF_SUBFRAME_S - 1e-6), 1)
        cell_mps = -velocity_from_doppler(1 / HALF_SUBFRAME_S, centre, request.speed)
        most = MOST_CELLS / (own.symbols * width * antennas * self._oversampling**2)
        frames = request.frames or map_length(request, span, cell_mps, math.inf, most)
        self.length_s = min(frames, span) * HALF_SUBFRAME_S

    def survey(
        self, symbols: Callable[[], Iterator[Symbols]], description: str, **settings: object
    ) -> Survey:
        """The radar is many times faster on even times, and the long prefixes make them uneven.

        So they are taken as even, unless a mover then proves strong and fast enough to show it.
        """
        found = self._survey(symbols, description, settings, is_exact=False)
        if any(map(self._shows_long_prefixes, found.targets)):
            found = self._survey(symbols, description, settings, is_exact=True)
        prefix_m = range_from_delay(self._own.cp_len / self._own.sample_rate, self._request.speed)
        found.limits = replace(found.limits, prefix_range_m=prefix_m)
        return found

    def _shows_long_prefixes(self, target: Detection) -> bool:
        """Against even times, they give its phase a sawtooth."""
        step = 2 * np.pi * (target.doppler_hz or 0) * self._own.extra_len / self._own.sample_rate
        return bool(from_db(target.snr_db) * step**2 / 12 > _HARMLESS_SNR)

    def _survey(
        self, symbols: Callable[[], Iterator[Symbols]], what: str, settings: dict, is_exact: bool
    ) -> Survey:
        request, own = self._request, self._own

        def measurements(integrator: Integrator) -> Iterator[Measurement]:
            first = 0
            for sent, received, times_s, background in symbols():
                (rows,) = np.nonzero(sent.any(axis=1))
                if len(rows) < FEWEST_SYMBOLS:
                    continue
                if not is_exact:
                    line = np.polyfit(rows, times_s[rows], 1)
                    times_s = np.polyval(line, np.arange(len(sent)))
                used = slice(rows[0], rows[-1] + 1)
                integrator.processing = replace(integrator.processing, **_timing(times_s[used]))
                integrator.set_background(*background)
                yield from integrator.add_grids(first, sent[used, None], received[:, used, None])
                first += len(sent)

        count = round(self.length_s / HALF_SUBFRAME_S) * own.symbols
        cpi = GridCpi(
            **request.settings | settings,
            **_timing(np.arange(count) * HALF_SUBFRAME_S / own.symbols),
            frequencies=tuple(self._frequencies),
            max_range_m=request.max_range_m,
            max_velocity_mps=request.max_velocity_mps,
            oversampling=self._oversampling,
        )
        description = (
            f"NR at {own.spacing / 1e3:g} kHz: {what}, {1e3 * self.length_s:g} ms to a map"
        )
        maps = math.ceil(self._duration_s / self.length_s - 1e-6)
        return survey_maps(request, cpi, measurements, description, maps, False)


def _timing(times_s: np.ndarray) -> dict:
    return {"times_s": tuple(times_s - times_s[0]), "start_s": times_s[0], "frames": len(times_s)}


def check_numerology(name: str, found: Identity, rate: float, spacing: float | None) -> None:
    """Raises a ValueError that names the right options, if the signal has others."""
    own, advice = found.timing.numerology, []
    if not math.isclose(found.sample_rate, rate, rel_tol=1e-6):
        advice.append(f"--sample-rate {own.sample_rate / 1e6:g}e6")
    if spacing not in (None, own.spacing):
        advice.append(f"--subcarrier-spacing {own.spacing / 1e3:g}e3")
    if advice:
        stated = f"{rate / 1e6:g} MS/s" + (f" and {spacing / 1e3:g} kHz" if spacing else "")
        raise ValueError(
            f"{name} does not fit NR at {stated}, but its prefixes fit {' and '.join(advice)}"
        )
