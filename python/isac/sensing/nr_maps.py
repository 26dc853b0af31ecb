"""How the symbols of an NR carrier become maps, with a reference or without."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..dsp.phy.nr.modem import NrModem
from ..dsp.phy.nr.numerology import HALF_SUBFRAME_S, Numerology
from ..dsp.phy.nr.timing import Identity
from ..dsp.radar import Detection, Integrator, Measurement, ModemStage
from ..dsp.radar.cpi.processing import GridCpi, Processing
from ..dsp.radar.cpi.settings import FEWEST_ROWS_TO_REMOVE_STATIC as FEWEST_SYMBOLS
from ..dsp.radar.cpi.settings import Cpi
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

    def maps(self, integrator: Integrator, first: int, is_exact: bool) -> Iterator[Measurement]:
        (rows,) = np.nonzero(self.sent.any(axis=1))
        if len(rows) >= FEWEST_SYMBOLS:
            used = slice(rows[0], rows[-1] + 1)
            times_s = (self.times_s if is_exact else _even(self.times_s, rows))[used]
            _set_times(integrator, times_s, first, len(times_s))
            integrator.set_background(*self.background)
            sent, received = self.sent[used, None], self.received[:, used, None]
            yield from integrator.add_grids(first, sent, received)


class Subframes(NamedTuple):
    """The same as samples, which echoes from beyond the prefix need.

    Attributes:
        sent: [subframe, sample].
        received, background: [subframe, antenna, sample].
        corrections: Of the subcarriers of those two.
    """

    sent: np.ndarray
    received: np.ndarray
    times_s: np.ndarray
    background: np.ndarray | None
    corrections: list[np.ndarray | None]

    def maps(self, integrator: Integrator, first: int, is_exact: bool) -> Iterator[Measurement]:
        times_s = self.times_s if is_exact else _even(self.times_s, np.arange(len(self.times_s)))
        _set_times(integrator, times_s, first, len(self.sent))
        integrator.set_background(None)
        integrator.set_correction(self.corrections[-1])
        for x, y in () if self.background is None else zip(self.sent, self.background, strict=True):
            integrator.learn_background(x, y)
        integrator.set_correction(self.corrections[0])
        for frame, (x, y) in enumerate(zip(self.sent, self.received, strict=True), first):
            yield from filter(None, [integrator.add(frame, x, y)])


Pieces = Callable[[], Iterator[Symbols | Subframes]]


def _even(times_s: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those that lie nearest to the times of these rows."""
    return np.polyval(np.polyfit(rows, times_s[rows], 1), np.arange(len(times_s)))


def _set_times(integrator: Integrator, times_s: np.ndarray, first: int, frames: int) -> None:
    period_s = np.diff(times_s).mean() * len(times_s) / frames
    integrator.processing = replace(
        integrator.processing,
        times_s=tuple(times_s - times_s[0]),
        start_s=times_s[0] - first * period_s,
        frames=frames,
        frame_period_s=period_s,
    )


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
        self.frequencies = centre + own.symbol(width).frequencies
        self._oversampling = 1 + has_holes  # holes make lobes that are narrower than a cell
        span = max(math.ceil(duration_s / HALF_SUBFRAME_S - 1e-6), 1)
        cell_mps = -velocity_from_doppler(1 / HALF_SUBFRAME_S, centre, request.speed)
        most = MOST_CELLS / (own.symbols * width * antennas * self._oversampling**2)
        frames = request.frames or map_length(request, span, cell_mps, math.inf, most)
        self.length_s = min(frames, span) * HALF_SUBFRAME_S
        self.prefix_range_m = range_from_delay(own.cp_len / own.sample_rate, request.speed)

    def survey(
        self, pieces: Pieces, what: str, modem: NrModem | None = None, **settings: Any
    ) -> Survey:
        """With a `modem`, the pieces are its Subframes.

        The radar is many times faster on even times, and the long prefixes make them uneven. So
        they are taken as even, unless a mover then proves strong and fast enough to show it.
        """
        request, own = replace(self._request, modem=cast(ModemStage, modem)), self._own
        settings = request.settings | settings
        settings |= {"max_range_m": request.max_range_m, "oversampling": self._oversampling}
        count = round(self.length_s / HALF_SUBFRAME_S) * own.symbols
        cpi: Cpi = GridCpi(
            **settings,
            frequencies=tuple(self.frequencies),
            times_s=tuple(np.arange(count) * HALF_SUBFRAME_S / own.symbols),
            frames=count,
            max_velocity_mps=request.max_velocity_mps,
        )
        if modem:
            cpi = Processing(modem.waveform, **settings, max_velocity_mps=request.max_velocity_mps)
        length = f"{1e3 * self.length_s:g} ms to a map"
        description = f"NR at {own.spacing / 1e3:g} kHz: {what}, {length}"
        maps = math.ceil(self._duration_s / self.length_s - 1e-6)

        def measurements(integrator: Integrator, is_exact: bool) -> Iterator[Measurement]:
            for number, piece in enumerate(pieces()):
                yield from piece.maps(integrator, number * count, is_exact)

        for is_exact in False, True:
            source = partial(measurements, is_exact=is_exact)
            found = survey_maps(request, cpi, source, description, maps, False)
            if not any(map(self._shows_long_prefixes, found.targets)):
                break
        found.limits = replace(found.limits, prefix_range_m=None if modem else self.prefix_range_m)
        return found

    def _shows_long_prefixes(self, target: Detection) -> bool:
        """Against even times, they give its phase a sawtooth."""
        step = 2 * np.pi * (target.doppler_hz or 0) * self._own.extra_len / self._own.sample_rate
        return bool(from_db(target.snr_db) * step**2 / 12 > _HARMLESS_SNR)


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
