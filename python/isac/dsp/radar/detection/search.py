"""One search by the CLEAN kernel: its settings, and the distinct echoes that it gives."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ....bindings.search import search_grid
from ..cpi.lattice import Axis
from ..cpi.pattern import Pattern
from ..cpi.transform import Transform
from ..ghosts import clutter, sidelobes
from .cfar import Rule, rule_for
from .echo import DELAY, SLOW, Echo, SearchResult
from .floor import Floor, settings_for

if TYPE_CHECKING:
    from ....bindings.search import Result

# The share of cells that noise makes a faint peak, for a fit to confirm.
_FAINT_PFA = 3e-4
# An echo with less SNR than this hides nothing. With few cells its pedestal allows less.
_HARMLESS_SNR, _LEAST_HARMLESS_SNR = 1000, 30
# In cells: how far range migration may stray from what the Doppler shift implies, or one of its
# aliases across gaps.
_MIGRATION_DEVIATION, _ALIASED_MIGRATION_DEVIATION = 0.02, 0.5
# The work for each sample, and for up to that many targets. A small map may take as much as a
# default frame. Without tables of their overlaps, echoes take that many times as long to fit.
_BUDGET, _BUDGETED_TARGETS, _LEAST_SAMPLES, _WITHOUT_TABLES = 260, 64, 300_000, 20
# Power that varies by this share differs from a preamble's in the first few range sidelobes.
_SHAPED, _PREAMBLE_REACH = 0.2, 3.5


class Criteria(NamedTuple):
    """What a detector looks for."""

    pfa: float
    method: str
    limit: int
    fastest: float = math.inf
    residues: clutter.Residues = clutter.Residues()
    seeks_faint: bool = True
    follows_floor: bool = True
    effort: float = 1.0


class Settings(NamedTuple):
    """See SearchSettings in include/gnuradio/isac/radar/detection/search.h."""

    rule: Rule
    faint_rule: Rule
    limit: int
    fastest: float
    residues: clutter.Residues
    is_separable: bool
    ambiguities: Sequence[tuple[float, float, float]]
    delays: tuple[float, float]
    dopplers: tuple[float, float]
    migration_per_doppler: float
    harmless_snr: float
    budget: float
    migration_deviation: float = _MIGRATION_DEVIATION
    floor: tuple[int, int, int] | None = None

    @classmethod
    def of(
        cls,
        criteria: Criteria,
        pattern: Pattern,
        axes: tuple[Axis, Axis],
        migration_per_doppler: float,
        cells: float,
        samples: int,
    ) -> "Settings":
        """For a signal of that many `samples`, whose data change over that many `cells`."""
        delays, dopplers = axes
        rule = faint_rule = rule_for(dopplers, delays, criteria.pfa, criteria.method)
        if criteria.seeks_faint and criteria.pfa < _FAINT_PFA / 10:
            faint_rule = rule_for(dopplers, delays, _FAINT_PFA, criteria.method)
        effort = criteria.effort * max(criteria.limit / _BUDGETED_TARGETS, 1)
        effort *= 1 if pattern.is_separable else _WITHOUT_TABLES
        return cls(
            *(rule, faint_rule, criteria.limit, criteria.fastest, criteria.residues),
            *(pattern.is_separable, pattern.ambiguities),
            (delays.position(-0.5), pattern.farthest),
            (-pattern.fastest, pattern.fastest),
            migration_per_doppler,
            min(max(cells / 50, _LEAST_HARMLESS_SNR), _HARMLESS_SNR),
            _BUDGET * effort * max(samples, _LEAST_SAMPLES),
        )

    def result(self, found: "Result", axes: tuple[Axis, Axis]) -> SearchResult:
        """From what the kernel gave: the distinct echoes on the map, strongest first."""
        (fitted, levels, is_cut_short), (delays, dopplers) = found, axes
        noise, floor = levels[0], Floor.from_kernel(levels, axes) if len(levels[-1]) else None
        fitted.sort(key=lambda echo: -echo[2])
        echoes = [
            Echo(
                gain, np.array([lag, dopplers.fold(shift), walk]), energy, np.array(var), off, both
            )
            for gain, (lag, shift, walk), energy, var, _, off, both in fitted
        ]
        misfits = np.array([echo[4] for echo in fitted])
        floors = noise * np.array([floor.cells[e.cell(axes)] if floor else 1 for e in echoes])
        echoes = sidelobes.distinct(echoes, misfits, floors, axes, self.ambiguities)
        echoes = [echo.over(floor, axes) for echo in echoes] if floor else echoes
        on_map = [echo for echo in echoes if delays.covers(echo.position[DELAY])]
        return SearchResult(on_map, noise, is_cut_short, floor=floor)


def search(
    grid: np.ndarray,
    spectrum: np.ndarray,
    pattern: Pattern,
    transform: Transform,
    criteria: Criteria,
    power: np.ndarray | None = None,
    remainder: np.ndarray | None = None,
) -> SearchResult:
    """The echoes in a grid, which has the power `spectrum` on each subcarrier and the map `power`.

    `remainder` gets the grid without all but the slow ones, summed into its own rows.
    """
    cpi, layout, axes = transform.cpi, transform.cpi.layout, transform.axes(spectrum)
    # Holes that come in blocks give a pedestal as high as a few cells would.
    cells = len(spectrum) * len(layout.symbols_s) * pattern.is_separable
    migration = layout.bandwidth / layout.carrier
    settings = Settings.of(criteria, pattern, axes, migration, cells, layout.samples)
    if criteria.follows_floor:
        settings = settings._replace(floor=settings_for(cpi, axes, transform.removes_static))
    if cpi.segments_per_frame:
        settings = settings._replace(migration_deviation=_ALIASED_MIGRATION_DEVIATION)
    found = search_grid(transform.kernel, grid, transform.weights, power, remainder, SLOW, settings)
    result = settings.result(found, axes)
    is_shaped = pattern.is_separable and spectrum.std() > _SHAPED * spectrum.mean()
    reach = _PREAMBLE_REACH if is_shaped else 0.5 * (criteria.residues.floors is not None)
    if reach and cpi.frames > 1:
        result.echoes[:] = clutter.without_sidebands(result.echoes, axes[1], cpi.frames, reach)
    return result
