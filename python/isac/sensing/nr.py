"""How `sense` takes an NR transmit recording and its echoes through the radar."""

import math
from collections.abc import Iterator

import numpy as np

from ..dsp.phy.grid import FEW_HOLES, ResourceGrid, mean_channel
from ..dsp.phy.nr.numerology import BLOCK, SPACINGS
from ..dsp.phy.nr.timing import (
    LEAST_COHERENCE,
    Timing,
    find_timing,
    finite,
    identify,
    mixed_down,
    occupied_blocks,
    resampled,
)
from ..io.recording import Recording
from ..io.timeline import overlaps
from . import latency
from .frames import antennas_of
from .nr_maps import FEWEST_SYMBOLS, Maps, Symbols, check_numerology
from .survey import Request, Survey

# A cell is on the air at least this often.
_GLIMPSE_S = 0.02
# A cell with less than this share of the usual power is empty. 256QAM's least is 0.012.
_EMPTY = 1e-3
# So is a resource block within this factor of the noise that the prefixes show.
_OVER_NOISE = 4
# A smaller offset, in subcarriers, may be no more than the error of its estimate.
_LEAST_OFFSET = 1e-4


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
    timing = identity.timing
    own, antennas = timing.numerology, antennas_of(request, received, None)
    samples = resampled(glimpse, rate, own)
    if len(bodies := timing.bodies_within(len(samples))) < FEWEST_SYMBOLS:
        raise ValueError(f"REFERENCE must hold {FEWEST_SYMBOLS} whole symbols, not {len(bodies)}")
    occupied = occupied_blocks(samples, timing)
    blocks, advice = request.resource_blocks or occupied, f"give --resource-blocks {occupied}"
    if blocks < occupied or BLOCK * blocks > own.fft_len:
        raise ValueError(f"REFERENCE fills {occupied} resource blocks, not {blocks}: {advice}")
    width, count = BLOCK * blocks, len(antennas.antennas_m) or 1
    has_holes = np.mean(_sent(samples, timing, bodies, width) == 0) > FEW_HOLES
    parts = overlaps([sent, received] if background is None else [sent, received, background])
    longest_s = max((min(part.counts) for part in parts), default=0) / rate
    maps = Maps(request, own, carrier, width, bool(has_holes), longest_s, count)
    step, unfit = math.ceil(maps.length_s * rate - 1e-6), set()

    def heard(x: np.ndarray, recording: Recording, at: int, timing: Timing) -> np.ndarray:
        y = resampled(latency.heard(request, rate, x, recording, at, len(x), count), rate, own)
        grid = _spectra(y, timing, timing.bodies_within(y.shape[1]), width)
        correction = None if request.align else recording.correction(at)
        return grid * correction if correction is not None and len(correction) == width else grid

    def symbols() -> Iterator[Symbols]:
        for time, starts, counts in parts:
            for at in range(0, min(counts), step):
                x = sent.read(starts[0] + at, min(step, min(counts) - at))
                samples = resampled(x, rate, own)
                timing = find_timing(samples, own)
                bodies = timing.bodies_within(len(samples))
                if timing.coherence < LEAST_COHERENCE or not len(bodies):
                    unfit.update([time + at] if x.any() and len(x) > own.half_len else [])
                    continue
                grid, times_s = _sent(samples, timing, bodies, width), own.times_s(bodies)
                echoes = np.where(grid != 0, heard(x, received, starts[1] + at, timing), 0)
                own_map = Symbols(grid, echoes, (time + at) / rate + times_s)
                if background is not None:
                    empty = heard(x, background, starts[2] + at, timing)
                    hertz = carrier + own.symbol(width).frequencies
                    gains, rows = mean_channel(ResourceGrid(grid, empty, hertz, times_s))
                    gains = np.nan_to_num(gains if count > 1 else gains[0])
                    own_map = own_map._replace(background=(gains, rows))
                yield own_map

    found = maps.survey(symbols, f"{blocks} resource blocks", **antennas._asdict())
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


def _spectra(samples: np.ndarray, timing: Timing, bodies: np.ndarray, width: int) -> np.ndarray:
    own = timing.numerology
    if abs(timing.offset) > _LEAST_OFFSET:
        samples = mixed_down(samples, timing.offset, own)
    return own.spectra(samples, bodies, width)


def _sent(samples: np.ndarray, timing: Timing, bodies: np.ndarray, width: int) -> np.ndarray:
    """With zeros in the empty cells. The phase term stays, since the echoes have it too."""
    grid = _spectra(samples, timing, bodies, width)
    powers = finite(np.abs(grid).astype(float) ** 2)
    blocks = powers.reshape(len(powers), -1, BLOCK).mean(axis=2)
    usual = np.sum(blocks**2) / (blocks.sum() or 1)
    is_signal = blocks > min(_OVER_NOISE * (1 - timing.coherence), 1 / _OVER_NOISE) * usual
    return np.where(np.repeat(is_signal, BLOCK, axis=1) & (powers > _EMPTY * usual), grid, 0)
