"""The loop from a radio's transmitter to its own receiver: its paths, delay and response.

Delays are in samples. A frame that is d samples late has subcarrier k turned by exp(−2πj·k·d/N).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..correlation import cross_correlation
from ..delay import subcarrier_phasors
from ..phy.ofdm import ofdm_demodulate
from ..phy.waveform import Waveform

MAX_LOOP_DELAY = 2048
# A path counts if it is within 30 dB of the strongest, and 15 dB above the median of the profile.
_DYNAMIC_RANGE = 1e-3
_OVER_NOISE = 30
# Well isolated antennas leak less than a reflector returns. So a path before the strongest counts
# down to 60 dB below it, if it also stands 10 dB above the sidelobes at its own place.
FAINTEST_LEAKAGE = 1e-6
_OVER_SIDELOBES = 10
# A filter's ripple makes echoes in pairs, alike to within this many cells and this ratio.
_PAIR_CELLS, _PAIR_RATIO = 0.25, 1.2
# A path is cancelled by a filter that reaches this many samples to either side of it.
_CANCEL_REACH = 8
# A subcarrier with less than this share of the mean power is a hole.
_HOLE = 1e-3
_OVERSAMPLING = 4
_MAIN_LOBE_CELLS = 3  # of the Blackman window
_COARSE_LEN = 2**14
# Over the air, what lies within this many range cells of a path is taken for the radio's response.
_GATE_CELLS = 6
_RESPONSE_DEGREE = 12


@dataclass(frozen=True)
class Path:
    delay: float
    amplitude: complex


@dataclass(frozen=True)
class ChannelEstimate:
    """The gain of each active subcarrier, once the whole-sample delay `offset` is taken out.

    Attributes:
        trust: From 0, where nothing was sent, to 1. The gains are already weighted by it.
    """

    waveform: Waveform
    offset: int
    gains: np.ndarray
    trust: np.ndarray

    @property
    def has_holes(self) -> bool:
        """Whether some subcarriers carried next to no power."""
        return bool(self.trust.min() < 0.5)

    def paths(self, dynamic_range: float = _DYNAMIC_RANGE, early_range: float = 1.0) -> list[Path]:
        """The paths that stand clear of noise and sidelobes, earliest first.

        Args:
            dynamic_range: Their least power, as a share of the strongest one's.
            early_range: A lower share for those that come before the strongest.
        """
        count, fft_len = self.waveform.active_subcarriers, self.waveform.fft_len
        size = _OVERSAMPLING * fft_len
        profile, spread = abs(np.fft.ifft(_window(count) * [self.gains, self.trust], size)) ** 2
        if not (np.isfinite(profile).all() and profile.any()):
            return []
        lobe = math.ceil(_MAIN_LOBE_CELLS * size / count)
        sidelobes = spread[lobe:-lobe].max(initial=0) / spread[0]  # high if the spectrum has holes
        floor = profile.max() * min(1, max(dynamic_range, 4 * sidelobes))
        is_peak = (profile > np.roll(profile, 1)) & (profile >= np.roll(profile, -1))
        peaks = np.flatnonzero(is_peak & (profile >= _OVER_NOISE * np.median(profile)))
        powers, places = profile[peaks], (peaks + size // 2) % size - size // 2
        counts = powers >= floor
        if counts.any() and not self.has_holes:
            faint = ~counts & (powers >= early_range * powers.max())
            faint &= places < places[powers.argmax()]
            # The highest sidelobe at each distance or beyond, and then all paths' in phase.
            envelope = np.maximum.accumulate(spread[size // 2 :: -1] / spread[0])[::-1]
            apart = abs((places[faint, None] - places[counts] + size // 2) % size - size // 2)
            masks = np.sqrt(np.minimum(envelope[apart], sidelobes) * powers[counts]).sum(axis=1)
            counts[faint] = powers[faint] > _OVER_SIDELOBES * masks**2
        return [self._path_near(self.offset + at / _OVERSAMPLING) for at in np.sort(places[counts])]

    def is_ripple(self, path: Path, main: Path) -> bool:
        """Whether a faint path has its like as far after `main` as it comes before."""
        if not is_faint(path, main):
            return False
        twin = self._path_near(mirrored := 2 * main.delay - path.delay)
        cells = (twin.delay - mirrored) * self.waveform.active_subcarriers / self.waveform.fft_len
        ratio = abs(twin.amplitude / path.amplitude)
        return abs(cells) < _PAIR_CELLS and 1 / _PAIR_RATIO < ratio < _PAIR_RATIO

    def _path_near(self, delay: float) -> Path:
        window = _window(len(self.gains))
        top = summit(
            self.waveform, window * self.gains / (window @ self.trust), delay - self.offset
        )
        return Path(self.offset + top.delay, top.amplitude)


@lru_cache(maxsize=4)
def _window(count: int) -> np.ndarray:
    return np.blackman(count + 2)[1:-1]


def _remove_dc_offset(gains: np.ndarray) -> None:
    """It adds a constant to the response at all delays, and most of those hold no path."""
    if (count := len(gains)) >= 10 * _MAIN_LOBE_CELLS:
        window = _window(count)
        response = count * np.fft.ifft(np.fft.ifftshift(window * gains))
        gains[count // 2] -= (
            complex(*np.median([response.real, response.imag], axis=1)) / window[count // 2]
        )


def strongest(paths: Sequence[Path]) -> Path:
    return max(paths, key=lambda path: abs(path.amplitude))


def is_faint(path: Path, main: Path, share: float = _DYNAMIC_RANGE) -> bool:
    """Whether it has less than this share of the power of `main`."""
    return abs(path.amplitude) ** 2 < share * abs(main.amplitude) ** 2


def summit(waveform: Waveform, gains: np.ndarray, delay: float) -> Path:
    """Climbs the delay profile of some gains by Newton's method, for a sample at most."""
    slope = 2j * np.pi * waveform.subcarriers / waveform.fft_len
    for _ in range(4):
        terms = gains * subcarrier_phasors(waveform, -delay)
        value, first, second = terms.sum(), (terms * slope).sum(), (terms * slope**2).sum()
        curvature = abs(first) ** 2 + (value.conjugate() * second).real
        if curvature < 0:
            step = -(value.conjugate() * first).real / curvature
            delay += min(max(step, -1 / _OVERSAMPLING), 1 / _OVERSAMPLING)
    return Path(float(delay), complex(value))


@dataclass(frozen=True)
class Loopback:
    """A frame, and what was received from the instant that it left.

    Attributes:
        max_symbols: Use no more than this many symbols, spread along the frame; None for all.
        equalizer: Multiplies the received subcarriers.
    """

    waveform: Waveform
    reference: np.ndarray
    received: np.ndarray
    max_symbols: int | None = None
    equalizer: np.ndarray | float = 1.0

    def channel(self, delay: float) -> ChannelEstimate:
        """The channel for paths from this delay on."""
        waveform, length = self.waveform, self.waveform.symbol_len
        offset = min(max(0, math.floor(delay)), len(self.received) - length)
        whole = min(waveform.symbols_per_frame, (len(self.received) - offset) // length)
        chosen = np.linspace(0, whole - 1, min(whole, self.max_symbols or whole)).astype(int)
        sent, heard = (
            ofdm_demodulate(waveform, x[: whole * length].reshape(whole, length)[chosen], early)
            for x, early in ((self.reference, 0), (self.received[offset:], waveform.cp_len // 4))
        )
        energy = (abs(sent) ** 2).sum(axis=(0, 1), dtype=np.float64)
        has_holes = energy.min() < (least := _HOLE * energy.mean())
        with np.errstate(invalid="ignore", divide="ignore"):
            scale = 1 / (energy + least * has_holes)
            gains = (sent.conj() * heard).sum(axis=(0, 1), dtype=np.complex128) * scale
            gains *= self.equalizer
            if not has_holes:
                _remove_dc_offset(gains)
            return ChannelEstimate(waveform, offset, gains, energy * scale)

    def search(self) -> tuple[ChannelEstimate, list[Path]]:
        """The channel from the earliest path on, and the paths, for delays up to MAX_LOOP_DELAY."""
        reach = MAX_LOOP_DELAY + self.waveform.cp_len
        lags = cross_correlation(self.reference[:_COARSE_LEN], self.received[: _COARSE_LEN + reach])
        channel = self.channel(int(np.argmax(abs(lags[:reach]))))
        if paths := channel.paths(early_range=FAINTEST_LEAKAGE):
            main = strongest(paths)
            if first := self.earliest([p for p in paths if not channel.is_ripple(p, main)], main):
                channel = self.channel_with(first.delay, main)
                paths = channel.paths(early_range=FAINTEST_LEAKAGE)
                return channel, [path for path in paths if path.delay > first.delay - 1]
        return channel, []

    def channel_with(self, delay: float, main: Path) -> ChannelEstimate:
        """The channel from `delay` on, or from later if `main` would then overrun the prefix."""
        return self.channel(main.delay - self._clear_len if self.overruns(delay, main) else delay)

    def overruns(self, delay: float, main: Path) -> bool:
        """Whether `main` spills into the next symbol if they are cut out at `delay`."""
        return main.delay - delay > self._clear_len

    @property
    def _clear_len(self) -> int:
        """The prefix, less the advance of the FFT and a path's own width."""
        return self.waveform.cp_len * 5 // 8

    def earliest(self, paths: Sequence[Path], main: Path) -> Path | None:
        """The first of these that is no far echo, which would seem a whole FFT earlier than it is.

        Such an echo fades when the symbols are cut out at its seeming delay. A true path does not,
        but may drown in what the strongest, `main`, then spills from one symbol into the next.
        """
        quiet = None
        for path in paths:
            if path.delay <= -1:
                continue
            loopback = self
            if self.overruns(path.delay, main):
                loopback = quiet = quiet or self._without(main)
            for again in loopback.channel(path.delay).paths(FAINTEST_LEAKAGE, FAINTEST_LEAKAGE):
                holds = abs(again.amplitude) > 0.8 * abs(path.amplitude)
                if holds and abs(again.delay - path.delay) < 1:
                    return again
        return None

    def _without(self, path: Path) -> "Loopback":
        """With a path subtracted from the samples, and the radio's response around it."""
        taps, length = 2 * _CANCEL_REACH + 1, len(self.received)
        sent = np.pad(self.reference, (max(round(path.delay), 0) + _CANCEL_REACH, length + taps))
        rows = sliding_window_view(sent, taps)[: min(length, _COARSE_LEN // 4)]
        weights = np.linalg.lstsq(rows, self.received[: len(rows)], rcond=1e-4)[0]
        echo = cross_correlation(weights.conj(), sent[: length + taps])[:length]
        return replace(self, received=self.received - echo)


@dataclass(frozen=True)
class LoopMeasurement:
    """What a calibration measures.

    Attributes:
        delay: The delay of range 0.
        leakage_delay: The delay of the leakage; None if none was seen.
        response: The gain of each active subcarrier without the delay, at a mean power of 1.
        gain: The power gain of the path that the delay was measured on.
        jitter: The standard deviation of the delay from frame to frame.
        frames: The number of frames that agreed, and were used.
    """

    delay: float
    leakage_delay: float | None
    response: np.ndarray
    gain: float
    jitter: float
    frames: int


def measure_loop(
    waveform: Waveform,
    frames: Sequence[tuple[np.ndarray, np.ndarray]],
    cabled: bool,
    reflector_delay: float | None = None,
) -> LoopMeasurement:
    """Measures the loop from pairs of a frame and what was received from the same instant on.

    Args:
        cabled: There is one path, so the response is taken as it is. Over the air it is smoothed.
        reflector_delay: The round trip to a reflector, which is the strongest path but for the
            leakage. Without one, range 0 is at the cable's path or at the leakage.
    """
    found = []
    for reference, received in frames:
        channel, paths = Loopback(waveform, reference, received).search()
        if paths := _distinct(waveform, paths):
            paths = [strongest(paths)] if cabled else paths
            marker = paths[0]
            if reflector_delay is not None:  # the antennas may leak after the radio itself does
                far = [p for p in paths[1:] if p.delay - marker.delay > reflector_delay / 2]
                marker = strongest(far or paths[1:] or paths)
            found.append((channel, paths, marker))
    if not found:
        raise ValueError(
            "the transmitted signal was not found in the received one: check the cables, the "
            "frequency and the gains"
        )
    middle = sorted(marker.delay for *_, marker in found)[len(found) // 2]
    agreed = [entry for entry in found if abs(entry[2].delay - middle) < 0.1]
    if 2 * len(agreed) <= len(frames):
        raise ValueError(
            f"only {len(agreed)} of {len(frames)} frames agree on the delay: the path is too "
            "weak, or it moves"
        )
    channels, paths_seen, markers = zip(*agreed, strict=True)
    if any(channel.has_holes for channel in channels):
        raise ValueError("some subcarriers carry next to no power: calibrate with a flat spectrum")
    response = np.mean(
        [_response(*pair, cabled) for pair in zip(channels, paths_seen, strict=True)], axis=0
    )
    delays = [marker.delay for marker in markers]
    alone = cabled or (reflector_delay is not None and min(map(len, paths_seen)) == 1)
    return LoopMeasurement(
        delay=float(np.mean(delays)) - (reflector_delay or 0),
        leakage_delay=None if alone else float(np.mean([paths[0].delay for paths in paths_seen])),
        response=response / np.sqrt(np.mean(abs(response) ** 2)),
        gain=float(np.mean([abs(marker.amplitude) ** 2 for marker in markers])),
        jitter=float(np.std(delays)),
        frames=len(agreed),
    )


def _distinct(waveform: Waveform, paths: Sequence[Path]) -> list[Path]:
    """The paths that have no stronger one within the gate."""
    gate = _GATE_CELLS * waveform.fft_len / waveform.active_subcarriers
    return [p for p in paths if p is strongest([q for q in paths if abs(q.delay - p.delay) < gate])]


def _response(channel: ChannelEstimate, paths: Sequence[Path], cabled: bool) -> np.ndarray:
    """The response that all the paths went through."""
    waveform = channel.waveform
    ideal = channel.trust * sum(
        path.amplitude * subcarrier_phasors(waveform, path.delay - channel.offset) for path in paths
    )
    if cabled:
        return channel.gains / ideal
    band = np.linspace(-1, 1, waveform.active_subcarriers)
    basis = np.polynomial.legendre.legvander(band, min(_RESPONSE_DEGREE, len(band) - 1))
    return basis @ np.linalg.lstsq(ideal[:, None] * basis, channel.gains, rcond=None)[0]
