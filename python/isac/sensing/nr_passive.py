"""How `sense` takes a recording of an NR cell through the radar, with no reference."""

import math
from collections.abc import Iterator

import numpy as np

from ..dsp.phy.nr.cell_search import Cell, find_cell
from ..dsp.phy.nr.numerology import BLOCK, SPACINGS, Numerology
from ..dsp.phy.nr.pilots import Pilots, locked, wideband
from ..dsp.phy.nr.timing import Timing, identify, occupied_blocks, resampled
from ..io.recording import Recording
from .nr_maps import Maps, Symbols, check_numerology
from .survey import Request, Survey

# A cell that a phone can find sends an SS/PBCH block every 20 ms.
_SEARCHED_S = 0.021
_SSB_SPACINGS = [spacing for spacing in SPACINGS if spacing != 60e3]
_USUAL_SPACING, _USUAL_FFTS = 30e3, (256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096)
# The DM-RS of system information is narrower than this share, and starts at a block of its own.
_WIDE = 0.5


def survey_cell(request: Request, rate: float, carrier: float, received: Recording) -> Survey:
    start, length, time = max(received.stretches(), key=lambda stretch: stretch.length)
    head = received.read(start, min(length, math.ceil(_SEARCHED_S * rate)))
    own, samples, cell = _cell(head, rate, request.subcarrier_spacing)
    pilots = _pilots(samples, own, cell, request.resource_blocks)
    centre = carrier + pilots.middle * own.spacing
    maps = Maps(request, own, centre, pilots.width, True, length / rate)
    step = math.ceil(maps.length_s * rate - 1e-6)

    def symbols() -> Iterator[Symbols]:
        origin = pilots.origin
        for at in range(0, length, step):
            samples = resampled(received.read(start + at, min(step, length - at)), rate, own)
            if len(samples) < own.half_len and at:
                break
            channel = pilots.channel(samples, origin - round(at * own.sample_rate / rate))
            if channel.gains.any():
                sent, heard, late = locked(channel, own)
                origin += round(late)
                yield Symbols(sent, heard[None], (time + at) / rate + own.times_s(channel.bodies))

    what = f"cell {cell.cell_id}, by its {pilots.name} on {pilots.width // BLOCK} resource blocks"
    found = maps.survey(symbols, what, bistatic=True)
    found.method, found.cell_id = "bistatic", cell.cell_id
    if pilots.name == "SSB":
        found.note(
            "no DM-RS or PRS of the cell was found: they need the carrier's --resource-blocks, "
            "and a recording that is tuned to its middle"
        )
    if length < len(received):
        found.note(f"gaps part RECEIVED: only its longest stretch is used, of {length:,} samples")
    return found


def _cell(
    head: np.ndarray, rate: float, spacing: float | None
) -> tuple[Numerology, np.ndarray, Cell]:
    """With its numerology, and the samples at the rate of that."""
    found = None
    for each in sorted(_SSB_SPACINGS, key=lambda each: each != spacing):
        own = Numerology.nearest(each, rate)
        if cell := find_cell(samples := resampled(head, rate, own), own):
            found = own, samples, cell
            break
    # A rate and a spacing that are wrong alike still show the cell, but not the long prefixes.
    if identity := identify(head, rate, own.spacing if found else spacing):
        check_numerology("RECEIVED", identity, rate, spacing)
    if found and spacing in (None, own.spacing):
        return found
    raise ValueError(f"RECEIVED has no NR cell at {_advice(head, rate, spacing, found)}")


def _advice(head: np.ndarray, rate: float, spacing: float | None, found: tuple | None) -> str:
    stated = f"{rate / 1e6:g} MS/s" + (f" and {spacing / 1e3:g} kHz" if spacing else "")
    if found and spacing:
        own, _, cell = found
        return (
            f"{stated}, but cell {cell.cell_id} at --subcarrier-spacing {own.spacing / 1e3:g}e3, "
            f"or else at --sample-rate {rate * spacing / own.spacing / 1e6:g}e6"
        )
    for fft_len in _USUAL_FFTS:
        if cell := find_cell(head, own := Numerology(spacing or _USUAL_SPACING, fft_len)):
            return (
                f"{stated}, but cell {cell.cell_id} at --sample-rate {own.sample_rate / 1e6:g}e6 "
                f"and --subcarrier-spacing {own.spacing / 1e3:g}e3"
            )
    return (
        f"{stated} in its first {1e3 * len(head) / rate:.3g} ms: check --sample-rate and --format, "
        "or give REFERENCE too"
    )


def _pilots(samples: np.ndarray, own: Numerology, cell: Cell, blocks: int | None) -> Pilots:
    """Wideband ones are found only with the right count of blocks, at whose lowest they start."""
    if (
        blocks
        and BLOCK * blocks <= own.fft_len
        and (pilots := wideband(samples, own, cell, blocks))
    ):
        return pilots
    only_ssb = Pilots.of_ssb(own, cell)
    timing = Timing(own, only_ssb.origin, 1, only_ssb.frequency_error)
    occupied = occupied_blocks(samples, timing)
    pilots = None if occupied == blocks else wideband(samples, own, cell, occupied, _WIDE)
    if pilots and blocks:
        raise ValueError(
            f"the {pilots.name} of cell {cell.cell_id} fit {occupied} resource blocks, not "
            f"{blocks}: give --resource-blocks {occupied}"
        )
    return pilots or only_ssb
