"""From a decoded frame to its symbols as a radar with the transmitter's own clocks would have them.

Delays are in samples.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ....bindings.radar import Sampling
from ...backlog import Backlog
from ...calibration import slips
from ...calibration.loop import ChannelEstimate, summit
from ...delay import rotation, subcarrier_phasors
from ...phy.modem import window_advance
from ...phy.waveform import Waveform
from ...windows import window_values
from ..channel.estimation import Sounding, mean_power
from ..channel.pilots import Pilots
from ..channel.tracking import fit_steady
from ..demodulation import FrameDemodulator
from ..preamble_search import Arrival
from .allocation import AllocationEstimate
from .direct_path import DirectPath
from .known import Known

# A subcarrier with this share of the mean power counts half in a channel.
_WEAK = 0.05
# A symbol of which less is known is left out.
_LEAST_KNOWN = 0.5
# Symbols are averaged until the reference path's phase is known this well, as a linear SNR.
_PHASE_SNR = 100
# A burst has no preamble, and is sounded by this many symbols.
_SOUNDED = 8


class ReferencePath(NamedTuple):
    """A path, its amplitude at each antenna, and the weights that take it from a channel."""

    delay: float
    amplitudes: np.ndarray
    weights: np.ndarray


class CoarseFrame:
    """A first look at a frame, through the link's FFT windows and with every cell for a pilot.

    Attributes:
        sent: [symbol, subcarrier], without the allocation, and 0 where it is not known.
        powers: Those of its cells.
        head_len: Its symbols of flat power.
        channel: The first antenna's at flat power and in the frame's middle, on the subcarriers
            that the body uses. Delay 0 is the arrival's start.
        noise: Its power in a cell.
        has_slip: Whether samples were lost or repeated within it.
    """

    def __init__(self, demodulator: FrameDemodulator, samples: Backlog, frame: Known) -> None:
        self._demodulator, self._samples = demodulator, samples
        _, self.arrival, sent, self._is_cleaned, sounding = frame
        self.head_len, self.sent = len(sent.head), np.concatenate([sent.head, sent.body])
        self.powers = self.sent.real**2 + self.sent.imag**2
        known = self.powers[self.head_len :].sum(axis=1)
        is_unknown = np.append(np.zeros(self.head_len, bool), known < _LEAST_KNOWN * known.max())
        self.sent[is_unknown] = self.powers[is_unknown] = 0

        (rows, count), (grid, amplitude) = self.sent.shape, next(self.grids(self.arrival))
        sounding = sounding or _sounded(grid[:_SOUNDED], self.sent[:_SOUNDED])
        columns, self.inverses = np.arange(count, dtype=np.uint32), self.sent.conj()
        some = slips.some_of(np.flatnonzero(~is_unknown))
        echoes, band = grid[some] * self.inverses[some], Sampling.even(count, count // 2)
        self.has_slip = slips.find_slip(echoes, self.powers[some], band, False) is not None
        pilots = Pilots(columns, columns[None], self.inverses, 1, (1 - sounding.symbols) / 2)
        self.clocks = fit_steady(grid, pilots, sounding)
        turns = rotation(self.clocks.drift * rows / 2 * demodulator.waveform.subcarriers)
        self.channel = sounding.gains * turns * (amplitude * sent.body.any(axis=0))
        self.noise = sounding.noise * amplitude**2

    def grids(self, arrival: Arrival) -> Iterator[tuple[np.ndarray, float]]:
        """Each antenna's, valid until the next, and what it was divided by."""
        demodulator, waveform = self._demodulator, self._demodulator.waveform
        first = arrival.start - arrival.advance - waveform.fft_len
        for x in self._samples.read(first, waveform.frame_len + waveform.fft_len):
            yield demodulator.grid(x, arrival, self._is_cleaned), demodulator.amplitude


def _sounded(received: np.ndarray, sent: np.ndarray) -> Sounding:
    energies, count = np.sum(np.abs(sent) ** 2, axis=0), len(sent)
    gains = np.sum(received * sent.conj(), axis=0) / np.where(energies > 0, energies, np.inf)
    signal, noise = mean_power(gains), mean_power(received - gains * sent) * count / (count - 1)
    return Sounding(gains.astype(np.complex64), signal, max(noise, 1e-10 * signal), count)


class Frame:
    """A frame whose symbols have roughly one timing and phase: those of its middle.

    Its FFT windows are set by the direct path, which the coarse frame has at the delay `origin`.

    Attributes:
        start: The place in the stream that delay 0 stands for.
        origin: The direct path's delay from there.
        head: The first antenna's channel by the symbols of flat power, if it has any.
        bodies: Each antenna's by the others, with the allocation in it.
    """

    def __init__(
        self, waveform: Waveform, antennas: int, coarse: CoarseFrame, origin: float
    ) -> None:
        self.waveform = waveform
        self._sent, self._powers, self.noise = coarse.sent, coarse.powers, coarse.noise
        self._head_len, clocks, arrival = coarse.head_len, coarse.clocks, coarse.arrival
        self._times = np.arange(len(self._sent), dtype=np.float32) - (len(self._sent) - 1) / 2
        self._subcarriers = waveform.subcarriers.astype(np.float32)

        per_radian = waveform.fft_len / (2 * np.pi)
        shift = math.floor(origin - abs(clocks.drift) * per_radian * len(self._sent) / 2)
        shift = min(shift, 0)  # later samples may not have come yet
        self.start, self.origin = arrival.start + shift, origin - shift
        offset = arrival.offset + clocks.phase_step * per_radian / waveform.symbol_len
        arrival = arrival._replace(
            start=self.start, advance=window_advance(waveform), offset=offset
        )
        rotations = rotation(np.outer(self._times, -clocks.drift * self._subcarriers))
        rotations *= (clocks.phases.conj() * rotation(clocks.phase_step * self._times))[:, None]
        self._received = np.empty((antennas, *self._sent.shape), np.complex64)
        for received, (grid, amplitude) in zip(self._received, coarse.grids(arrival), strict=True):
            np.multiply(grid, rotations, out=received)
            received *= np.float32(amplitude)
        self._matched = self._received * coarse.inverses

        head, body = slice(self._head_len), slice(self._head_len, None)
        self.head = self._matched[0, head].mean(axis=0) if self._head_len else None
        energies = self._powers[body].sum(axis=0)
        self.bodies = self._matched[:, body].sum(axis=1) / np.where(energies, energies, np.inf)
        self._body_len = float(energies.max())

    def allocation(self) -> AllocationEstimate:
        return AllocationEstimate(self.head, self.noise / max(self._head_len, 1), self.bodies[0])

    def channels(
        self, allocation: AllocationEstimate, origin: float
    ) -> tuple[list[ChannelEstimate], float]:
        """Each antenna's at flat power, with `origin` at delay 0, and the noise in its gains."""
        amplitudes = allocation.amplitudes
        weights = amplitudes / (amplitudes**2 + _WEAK)
        gains = self.bodies * weights * subcarrier_phasors(self.waveform, -origin)
        channels = [ChannelEstimate(self.waveform, 0, each, weights * amplitudes) for each in gains]
        return channels, self.noise / self._body_len * float(np.mean(weights**2))

    def path_near(self, allocation: AllocationEstimate, delay: float) -> ReferencePath:
        amplitudes = allocation.amplitudes
        weights = window_values("hann", len(amplitudes)) * amplitudes / (amplitudes**2 + _WEAK)
        weights /= weights @ amplitudes
        delay = summit(self.waveform, self.bodies[0] * weights, delay).delay
        weights = weights * subcarrier_phasors(self.waveform, -delay)
        return ReferencePath(
            delay, np.sum(self.bodies * weights, axis=1), weights.astype(np.complex64)
        )

    def synchronised(
        self, allocation: AllocationEstimate, path: ReferencePath, direct: DirectPath
    ) -> tuple[np.ndarray, np.ndarray]:
        """What was sent, and what was received with the reference path where `direct` has it."""
        if not allocation.is_flat:
            self._sent[: self._head_len] = self._powers[: self._head_len] = 0
        is_known = self._powers.any(axis=1)
        phases, drift = self._errors(allocation.amplitudes, path, is_known)
        slope = 2 * np.pi * (path.delay - direct.reference_path.delay) / self.waveform.fft_len
        slopes = (slope - drift * self._times).astype(np.float32)
        self._received *= rotation(np.outer(slopes, self._subcarriers))
        phases += (np.angle(path.amplitudes) - direct.phases)[:, None]
        self._received *= (rotation(-phases) * is_known)[..., None]
        return self._sent * allocation.amplitudes.astype(np.float32), self._received

    def _errors(
        self, amplitudes: np.ndarray, path: ReferencePath, is_known: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The phases [antenna, symbol] and the drift that the reference path still has.

        The whole channel gave the rough ones. A mover beside any static echo has entered those, and
        would come back mirrored.
        """
        shares = np.abs(path.weights) * amplitudes
        centre = shares @ self._subcarriers
        offsets = (self._subcarriers - centre).astype(np.float32)
        weights = np.stack([path.weights, path.weights * offsets])
        static = weights * self.bodies[:, None].astype(np.complex64)
        # Matrix products would set BLAS's threads spinning.
        energies = np.einsum(
            "nk,mk->nm", self._powers, np.array([shares, shares * offsets**2], np.float32)
        )
        errors = np.einsum("ank,mk->anm", self._matched, weights)
        errors -= np.einsum("nk,amk->anm", self._powers, static.real.copy())
        errors -= np.einsum("nk,amk->anm", self._powers, static.imag.copy()) * 1j
        errors /= np.where(path.amplitudes, path.amplitudes, np.inf)[:, None, None]
        errors[:, ~is_known] = 0
        snr = abs(path.amplitudes[0]) ** 2 / np.sum(np.abs(path.weights) ** 2) / self.noise
        gains = errors[..., 0] + energies[:, 0]
        if (length := int(min(_PHASE_SNR / snr, len(is_known)))) > 1:
            gains = ndimage.uniform_filter1d(gains, length | 1, mode="constant")
        times = self._times - energies[:, 1] @ self._times / energies[:, 1].sum()
        drift = times @ errors[0, :, 1].imag / (times**2 @ energies[:, 1])
        return np.angle(gains) - drift * centre * self._times, float(drift)
