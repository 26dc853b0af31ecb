"""From a decoded frame to its symbols as a radar with the transmitter's own clocks would have them.

Delays are in samples.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...backlog import Backlog
from ...calibration.loop import Channel, delay_phasors, summit
from ...link.body import Rebuilt
from ...link.demodulation import FrameDemodulator
from ...link.estimation import Pilots, fit_steady, rotation, smoothed
from ...link.preambles import Arrival
from ...link.receiver import Reception
from ..processing import Processing
from ..windows import window_values
from .allocation import Allocation
from .direct_path import DirectPath
from .paths import earliest_peak

# A subcarrier with this share of the mean power counts half in a channel.
_WEAK = 0.05
# A symbol of which less is known is left out.
_LEAST_KNOWN = 0.5
# Symbols are averaged until the anchor's phase is known this well, as a linear SNR.
_PHASE_SNR = 100


class Frame:
    """A frame whose symbols have roughly one timing and phase: those of its middle.

    Attributes:
        start: The place in the stream that delay 0 stands for.
        sent: [symbol, subcarrier], without the allocation.
        received: [antenna, symbol, subcarrier].
        noise: Its power in a cell.
        head: The first antenna's channel by the symbols of flat power.
        bodies: Each antenna's by the others, with the allocation in it.
    """

    def __init__(
        self,
        processing: Processing,
        demodulator: FrameDemodulator,
        samples: Backlog,
        reception: Reception,
        rebuilt: Rebuilt,
    ) -> None:
        waveform = self.waveform = processing.waveform
        self._demodulator, self._samples, self._reception = demodulator, samples, reception
        self._head_len, self.sent = len(rebuilt.head), np.concatenate([rebuilt.head, rebuilt.body])
        self._powers = self.sent.real**2 + self.sent.imag**2
        known = self._powers[self._head_len :].sum(axis=1)
        is_unknown = np.append(np.zeros(self._head_len, bool), known < _LEAST_KNOWN * known.max())
        self.sent[is_unknown] = self._powers[is_unknown] = 0
        self._times = np.arange(len(self.sent), dtype=np.float32) - (len(self.sent) - 1) / 2
        self._subcarriers = waveform.subcarriers.astype(np.float32)

        inverses = self.sent.conj()
        arrival, phases, drift = self._rough_clocks(inverses, processing.advance)
        self.start = arrival.start
        rotations = rotation(np.outer(self._times, -drift * self._subcarriers))
        rotations *= phases.conj()[:, None]
        self.received = np.empty((processing.antennas, *self.sent.shape), np.complex64)
        for x, received in zip(self._read(arrival), self.received, strict=True):
            np.multiply(demodulator.grid(x, arrival, reception.is_cleaned), rotations, out=received)
            received *= np.float32(demodulator.amplitude)
        self._matched = self.received * inverses

        head, body = slice(self._head_len), slice(self._head_len, None)
        self.head = self._matched[0, head].mean(axis=0)
        energies = self._powers[body].sum(axis=0)
        self.bodies = self._matched[:, body].sum(axis=1) / np.where(energies, energies, np.inf)
        self._body_len = float(energies.max())

    def _read(self, arrival: Arrival) -> np.ndarray:
        """From a symbol before the first FFT window."""
        waveform = self.waveform
        first = arrival.start - arrival.advance - waveform.fft_len
        return self._samples.read(first, waveform.frame_len + waveform.fft_len)

    def _rough_clocks(self, inverses: np.ndarray, advance: int) -> tuple[Arrival, np.ndarray, float]:
        """With every cell for a pilot: the best tuning and windows, the phases, and the drift."""
        waveform, (arrival, is_cleaned, decoded) = self.waveform, self._reception
        sounding, (rows, count) = decoded.sounding, self.sent.shape
        grid = self._demodulator.grid(self._read(arrival)[0], arrival, is_cleaned)
        self.noise = sounding.noise * self._demodulator.amplitude**2
        columns = np.arange(count, dtype=np.uint32)
        pilots = Pilots(columns, columns[None], inverses, 1, (1 - sounding.symbols) / 2)
        fit = fit_steady(grid, pilots, sounding)

        peaks = earliest_peak(Channel(waveform, 0, sounding.gains, np.ones(count)))
        slip = -fit.drift * rows * waveform.fft_len / (2 * np.pi)
        earliest = min(peaks[0].delay if peaks else 0, 0) + min(slip, 0)
        step = fit.phase_step * waveform.fft_len / waveform.symbol_len / (2 * np.pi)
        arrival = arrival._replace(
            start=arrival.start + math.floor(earliest), advance=advance, offset=arrival.offset + step
        )
        return arrival, fit.phases * rotation(-fit.phase_step * self._times), fit.drift

    def flat_channel(self) -> np.ndarray:
        """The first antenna's, on the subcarriers that the body uses."""
        return smoothed(self.head, self.noise / self._head_len) * (self.bodies[0] != 0)

    def allocation(self) -> Allocation:
        return Allocation(self.head, self.noise / self._head_len, self.bodies[0])

    def channels(self, allocation: Allocation, origin: float) -> tuple[list[Channel], float]:
        """Each antenna's at flat power, with `origin` at delay 0, and the noise in its gains."""
        amplitudes = allocation.amplitudes
        weights = amplitudes / (amplitudes**2 + _WEAK)
        gains = self.bodies * weights * delay_phasors(self.waveform, -origin)
        channels = [Channel(self.waveform, 0, each, weights * amplitudes) for each in gains]
        return channels, self.noise / self._body_len * float(np.mean(weights**2))

    def anchor_near(self, allocation: Allocation, delay: float) -> "Anchor":
        amplitudes = allocation.amplitudes
        weights = window_values("hann", len(amplitudes)) * amplitudes / (amplitudes**2 + _WEAK)
        weights /= weights @ amplitudes
        delay = summit(self.waveform, self.bodies[0] * weights, delay).delay
        weights = weights * delay_phasors(self.waveform, -delay)
        return Anchor(delay, self.bodies @ weights, weights.astype(np.complex64))

    def synchronised(
        self, allocation: Allocation, anchor: "Anchor", direct: DirectPath
    ) -> tuple[np.ndarray, np.ndarray]:
        """What was sent, and what was received with the anchor where `direct` has it."""
        if not allocation.is_flat:
            self.sent[: self._head_len] = self._powers[: self._head_len] = 0
        is_known = self._powers.any(axis=1)
        phases, drift = self._errors(allocation.amplitudes, anchor, is_known)
        slope = 2 * np.pi * (anchor.delay - direct.anchor.delay) / self.waveform.fft_len
        slopes = (slope - drift * self._times).astype(np.float32)
        self.received *= rotation(np.outer(slopes, self._subcarriers))
        phases += (np.angle(anchor.amplitudes) - direct.phases)[:, None]
        self.received *= (rotation(-phases) * is_known)[..., None]
        return self.sent * allocation.amplitudes.astype(np.float32), self.received

    def _errors(
        self, amplitudes: np.ndarray, anchor: "Anchor", is_known: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The phases [antenna, symbol] and the drift that the anchor still has.

        The whole channel gave the rough ones. A mover beside any static echo has entered those, and
        would come back mirrored.
        """
        shares = np.abs(anchor.weights) * amplitudes
        centre = shares @ self._subcarriers
        offsets = (self._subcarriers - centre).astype(np.float32)
        weights = np.stack([anchor.weights, anchor.weights * offsets], axis=1)
        energies = self._powers @ np.stack([shares, shares * offsets**2], axis=1).astype(np.float32)
        errors = np.array(
            [
                (matched @ weights - _times_real(self._powers, weights * body[:, None]))
                * (amplitude.conjugate() / (abs(amplitude) ** 2 or 1))
                for matched, body, amplitude in zip(
                    self._matched, self.bodies, anchor.amplitudes, strict=True
                )
            ]
        )
        errors[:, ~is_known] = 0
        snr = abs(anchor.amplitudes[0]) ** 2 / np.sum(np.abs(anchor.weights) ** 2) / self.noise
        gains = errors[..., 0] + energies[:, 0]
        if (length := int(min(_PHASE_SNR / snr, len(is_known)))) > 1:
            gains = ndimage.uniform_filter1d(gains, length | 1, mode="constant")
        times = self._times - energies[:, 1] @ self._times / energies[:, 1].sum()
        drift = times @ errors[0, :, 1].imag / (times**2 @ energies[:, 1])
        return np.angle(gains) - drift * centre * self._times, float(drift)


class Anchor(NamedTuple):
    """A path, its amplitude at each antenna, and the weights that take it from a channel."""

    delay: float
    amplitudes: np.ndarray
    weights: np.ndarray


def _times_real(real: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The matrix product, without making the large factor complex."""
    return (real @ columns.astype(np.complex64).view(np.float32)).view(np.complex64)
