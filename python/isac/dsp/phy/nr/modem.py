"""The NR modem."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ..grid import clear_empty_cells
from ..ofdm import ofdm_modulate
from ..waveform import MAX_FRAME_LEN, Waveform
from .numerology import BLOCK, FFT_STEP, MOST_BLOCKS, Numerology, checked_spacing

_MOST_OCCUPIED = 0.85


@dataclass(frozen=True, kw_only=True)
class NrModem:
    """A 5G NR carrier, and its OFDM by 3GPP TS 38.211: the long prefixes, and the phase term.

    It is a `ModemStage`. Its frames are those of the blocks, and each starts with a subframe.

    Attributes:
        subcarrier_spacing: 15e3, 30e3, 60e3 or 120e3.
        resource_blocks: Of 12 subcarriers each, side by side around the carrier.
        carrier: The frequency on the air, in Hz.
        sample_rate: A multiple of 128 spacings. None takes the shortest FFT that is a power of
            two, and at most 85% occupied.
        subframes: The milliseconds in a frame.
        frame_period_s: From one frame's start to the next, in whole milliseconds. 0 puts the
            frames back to back.
    """

    subcarrier_spacing: float = 120e3
    resource_blocks: int = 66
    carrier: float = 28e9
    sample_rate: float | None = None
    subframes: int = 1
    frame_period_s: float = 0.0

    def __post_init__(self) -> None:
        spacing = checked_spacing(self.subcarrier_spacing)
        blocks = checks.integer("resource_blocks", self.resource_blocks, 1, MOST_BLOCKS)
        usual = spacing * max(2 ** math.ceil(math.log2(BLOCK * blocks / _MOST_OCCUPIED)), FFT_STEP)
        rate = usual if self.sample_rate is None else self.sample_rate
        own = Numerology.nearest(spacing, checks.positive("sample_rate", rate))
        if not math.isclose(own.sample_rate, rate) or own.fft_len < BLOCK * blocks:
            raise ValueError(
                f"sample_rate must be a multiple of {FFT_STEP} spacings that holds the {blocks} "
                f"resource blocks, such as {usual / 1e6:g}e6, not {rate:g}"
            )
        most = MAX_FRAME_LEN // (2 * own.half_len)
        vars(self).update(
            subcarrier_spacing=spacing,
            resource_blocks=blocks,
            sample_rate=own.sample_rate,
            subframes=checks.integer("subframes", self.subframes, 1, most),
        )
        if self.waveform.period_len % (2 * own.half_len):
            raise ValueError(
                f"frame_period_s must be whole milliseconds, not {self.frame_period_s}"
            )

    @cached_property
    def _numerology(self) -> Numerology:
        return Numerology.nearest(self.subcarrier_spacing, self.sample_rate or 0)

    @cached_property
    def waveform(self) -> Waveform:
        """For the other blocks: the rate, the subcarriers, and the frames' length and period.

        Its own symbols are not NR's, so a Range-Doppler Processor needs this modem too.
        """
        own = self._numerology
        return Waveform(
            sample_rate=own.sample_rate,
            carrier=self.carrier,
            fft_len=own.fft_len,
            active_subcarriers=BLOCK * self.resource_blocks,
            cp_len=own.fft_len // 4,  # twelve such symbols are as long as a slot
            symbols_per_frame=12 * own.slots * self.subframes,
            frame_period_s=self.frame_period_s,
        )

    @property
    def frequencies(self) -> np.ndarray:
        """The subcarriers' on the air, in Hz."""
        return self.carrier + self.waveform.frequencies

    @property
    def times_s(self) -> np.ndarray:
        """The middle of each symbol's window, from the frame's start."""
        return self._numerology.times_s(self._bodies)

    @property
    def prefix_range_m(self) -> float:
        """An echo from beyond this range spills into the next symbol, and weakens."""
        return self._numerology.symbol(1).prefix_range_m

    @cached_property
    def _bodies(self) -> np.ndarray:
        return self._numerology.bodies(np.arange(2 * self._numerology.symbols * self.subframes))

    @cached_property
    def _phase_term(self) -> np.ndarray:
        """That of 5.4, with which the carrier's phase is 0 at the end of each prefix."""
        own = self._numerology
        cycles = self.carrier * (self._bodies % (2 * own.half_len)) / own.sample_rate
        return np.exp(-2j * np.pi * (cycles % 1)).astype(np.complex64)[:, None]

    def modulate(self, grid: ArrayLike) -> np.ndarray:
        """From [..., symbol, subcarrier] of a frame to [..., sample], by a unitary inverse DFT."""
        grid, own = checks.samples("grid", grid), self._numerology
        shape = len(self._bodies), self.waveform.active_subcarriers
        if grid.shape[-2:] != shape:
            raise ValueError(
                f"grid must be [symbol, subcarrier] of shape {shape}, not {grid.shape}"
            )
        even = ofdm_modulate(own.symbol(shape[1]), grid * self._phase_term)
        halves = even.reshape(-1, own.half_len - own.extra_len)
        extra = halves[:, own.fft_len - own.extra_len : own.fft_len]
        return np.hstack([extra, halves]).reshape(*grid.shape[:-2], -1)

    def demodulate(self, frames: ArrayLike) -> np.ndarray:
        """From [..., sample] of a frame to [..., symbol, subcarrier]. An empty cell is 0."""
        frames, waveform = checks.samples("frames", frames), self.waveform
        if frames.shape[-1] != waveform.frame_len:
            raise ValueError(
                f"frames must have {waveform.frame_len} samples each, not {frames.shape[-1]}"
            )
        grid = self._numerology.spectra(frames, self._bodies, waveform.active_subcarriers)
        clear_empty_cells(grid)
        return grid * self._phase_term.conj()
