"""How `sense` takes an NR transmit recording and its echoes through the radar."""

import math
from collections.abc import Iterator

import numpy as np

from ..dsp.phy.grid import FEW_HOLES, ResourceGrid, mean_channel
from ..dsp.phy.nr.modem import NrModem
from ..dsp.phy.nr.numerology import BLOCK, SPACINGS
from ..dsp.phy.nr.timing import (
    LEAST_COHERENCE,
    Timing,
    find_timing,
    finite,
    identify,
    occupied_blocks,
    resampled,
)
from ..io.recording import Recording
from ..io.timeline import overlaps
from . import latency
from .frames import antennas_of
from .nr_maps import FEWEST_SYMBOLS, Maps, Subframes, Symbols, check_numerology
from .survey import Request, Survey

# A cell is on the air at least this often.
_GLIMPSE_S = 0.02


def survey_nr(
    request: Request,
    rate: float,
    carrier: float,
    sent: Recording,
    received: Recording,
    background: Recording | None,
) -> Survey:
    start, glimpse = _glimpse(sent, rate)
    if not (identity := identify(glimpse, rate, request.subcarrier_spacing)):
        raise ValueError(
            f"REFERENCE has no cyclic prefixes of NR at {rate / 1e6:g} MS/s: check --sample-rate "
            "and --format, or leave --waveform out"
        )
    check_numerology("REFERENCE", identity, rate, request.subcarrier_spacing)
    own, antennas = identity.timing.numerology, antennas_of(request, received, None)
    timing = find_timing(samples := resampled(glimpse, rate, own), own)
    if len(bodies := timing.bodies_within(len(samples))) < FEWEST_SYMBOLS:
        raise ValueError(f"REFERENCE must hold {FEWEST_SYMBOLS} whole symbols, not {len(bodies)}")
    occupied = occupied_blocks(samples, timing)
    blocks, advice = request.resource_blocks or occupied, f"give --resource-blocks {occupied}"
    if blocks < occupied or BLOCK * blocks > own.fft_len:
        raise ValueError(f"REFERENCE fills {occupied} resource blocks, not {blocks}: {advice}")
    width, count = BLOCK * blocks, len(antennas.antennas_m) or 1
    has_holes = np.mean(timing.sent_cells(timing.spectra(samples, width)) == 0) > FEW_HOLES
    echoes = [received] if background is None else [received, background]
    parts = overlaps([sent, *echoes])
    longest_s = max((min(part.counts) for part in parts), default=0) / rate
    maps = Maps(request, own, carrier, width, bool(has_holes), longest_s, count)
    step, unfit = math.ceil(maps.length_s * rate - 1e-6), set()

    modem = None
    if (request.max_range_m or 0) > maps.prefix_range_m:
        modem = NrModem(
            subcarrier_spacing=own.spacing,
            resource_blocks=blocks,
            carrier=carrier,
            sample_rate=own.sample_rate,
        )

    def pieces() -> Iterator[Symbols | Subframes]:
        for time, starts, counts in parts:
            for at in range(0, min(counts), step):
                x = sent.read(starts[0] + at, min(step, min(counts) - at))
                timing = find_timing(samples := resampled(x, rate, own), own)
                symbols = len(timing.bodies_within(len(samples)))
                if timing.coherence < LEAST_COHERENCE or symbols < FEWEST_SYMBOLS:
                    unfit.update([time + at] if x.any() and len(x) > own.half_len else [])
                    continue
                streams, corrections = [samples], []
                for recording, first in zip(echoes, starts[1:], strict=True):
                    y = latency.heard(request, rate, x, recording, first + at, len(x), count)
                    streams.append(resampled(y, rate, own))
                    factors = None if request.align else recording.correction(first + at)
                    is_usable = factors is not None and len(factors) == width
                    corrections.append(factors if is_usable else None)
                start_s = (time + at) / rate
                if modem:
                    yield _subframes(streams, timing, start_s, corrections)
                else:
                    yield _symbols(streams, timing, start_s, corrections, maps.frequencies)

    found = maps.survey(pieces, f"{blocks} resource blocks", modem, **antennas._asdict())
    if blocks > occupied:
        found.note(
            f"REFERENCE fills only {occupied} of the {blocks} resource blocks in its first "
            f"{1e3 * len(glimpse) / rate:.3g} ms: if those are all, {advice}"
        )
    if unfit:
        found.note(f"maps left out, since REFERENCE has no steady timing in them: {len(unfit):,}")
    if not request.align and len(parts) == 1:
        late = parts[0].starts[1] - parts[0].starts[0]
        latency.note_stray_path(found, request, glimpse, received, start + late, rate)
    return found


def _glimpse(sent: Recording, rate: float) -> tuple[int, np.ndarray]:
    """Where the signal first sets in, and its samples from there."""
    length = math.ceil(_GLIMPSE_S * rate)
    for first, count, _ in sent.stretches():
        for at in range(first, first + count, length):
            levels = finite(np.abs(sent.read(at, min(length, first + count - at))))
            if levels.any():
                start = at + int(np.argmax(levels > levels.max() / 2))
                start = max(start - round(rate / SPACINGS[0]), first)  # with its whole symbol
                return start, sent.read(start, min(length, first + count - start))
    raise ValueError("there is no signal: REFERENCE is all zeros")


def _symbols(
    streams: list[np.ndarray],
    timing: Timing,
    start_s: float,
    corrections: list[np.ndarray | None],
    frequencies: np.ndarray,
) -> Symbols:
    """From what was sent, what was received, and any background. They keep the phase term alike."""
    grid, *heard = (timing.spectra(each, len(frequencies)) for each in streams)
    for own, correction in zip(heard, corrections, strict=True):
        if correction is not None:
            own *= correction
    times_s = start_s + timing.numerology.times_s(timing.bodies_within(len(streams[0])))
    symbols = Symbols(grid := timing.sent_cells(grid), np.where(grid != 0, heard[0], 0), times_s)
    if len(heard) == 1:
        return symbols
    gains, rows = mean_channel(ResourceGrid(grid, heard[1], frequencies, times_s))
    return symbols._replace(background=(finite(gains if len(gains) > 1 else gains[0]), rows))


def _subframes(
    streams: list[np.ndarray], timing: Timing, start_s: float, corrections: list[np.ndarray | None]
) -> Subframes:
    """Likewise. Symbols that are not whole are left out."""
    own, bodies = timing.numerology, timing.bodies_within(len(streams[0]))
    first, end, length = bodies[0] - own.cp_len, bodies[-1] + own.fft_len, 2 * own.half_len
    before = (first - timing.origin) % own.half_len
    padding = before, -(before + end - first) % length

    def cut(samples: np.ndarray) -> np.ndarray:
        padded = np.pad(np.atleast_2d(timing.on_grid(samples))[:, first:end], [(0, 0), padding])
        return padded.reshape(len(padded), -1, length).swapaxes(0, 1)

    sent, received, *empty = map(cut, streams)
    bodies = first - before + own.bodies(np.arange(2 * own.symbols * len(sent)))
    times_s = start_s + own.times_s(bodies)
    return Subframes(sent[:, 0], received, times_s, empty[0] if empty else None, corrections)
