"""A scene: targets, transmit leakage, receiver noise and the radio's impairments."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...bindings.echo import REACH
from .. import checks
from ..delay import delay_phasors
from ..geometry import MONOSTATIC, Receiver
from ..phy.aperture import in_wavelengths
from ..phy.schedule import BeamSchedule
from ..phy.waveform import Waveform
from ..units import delay_from_range, from_db, to_db
from .beamformers import Beamformers
from .channel import LOOKAHEAD
from .echoes import Echoes
from .hardware import Hardware, quantization_noise
from .impairments import MAX_LEVEL_DB, LeakageDrift
from .paths import NEAR_FIELD_M
from .presets import Impairments, Preset, preset
from .targets import PointTarget as PointTarget
from .targets import Targets as Targets
from .targets import checked_targets

# Longer pieces are cut, so that their work stays in the cache.
_PIECE_LEN = 2**18

Level = float | Literal["auto"] | None


class Scene:
    """Turns a transmitted stream into the received one, alike however it is cut into pieces.

    A point target adds `a·x(t − 2·R(t)/c)·exp(−4πj·v·f_c·t/c)`, with `R(t) = R + v·t`.

    Its gain does not depend on its range. For a chosen SNR in each sample at the sources' default
    of −15 dBFS, set `gain_db = snr_db + 15 + noise_db`. Its delay is interpolated by a 64-tap
    windowed sinc, which is accurate to −90 dB over the middle 90% of the band, and is updated every
    1,024 samples, or every 64 above 600 m/s.

    A body's echo stops rising within 1 m, and ends once the body is beyond both the unambiguous
    range and twice the range of its farthest waypoint. For a bistatic receiver it has the delay,
    level and Doppler shift of both legs. Bodies, DC and interference keep their levels when the
    noise changes. A `Site` adds bounces and shadows, and an `Antenna` a pattern and heights.

    A path reaches all antennas with the same delay, and with the phases of its azimuth. The leakage
    arrives along the array from negative x, and interference from broadside. Each antenna has its
    own noise and receive synthesizer.

    With `beams`, every path has the transmit beam's gain where it leaves, and the receive beam's
    where it arrives. Levels hold in the peak of both. The leakage passes from one beamformer to the
    other along their line, but for a part 25 dB down, which no beam changes.

    Bodies, the leakage and points that stand still share one convolution, whose cost grows more
    with their speed and their spread in range than with their number. Each moving point target has
    a filter of its own.

    Args:
        waveform: Gives the sample rate and the carrier.
        targets: PointTargets, tuples of their fields, and bodies and a Site of `dsp.simulation`.
        leakage_db: The gain of the direct path at range 0; None for no leakage. "auto" is the
            preset's, and none without one.
        noise_db: The noise power in a sample, relative to full scale; None for no noise. "auto" is
            the preset's, and none without one.
        seed: Seeds the noise and the impairments.
        max_range_m: A point target that moves out of 0 to this range comes back in at the other
            end. By default the unambiguous range, or twice the farthest one's if that is more.
        impairments: A preset, "x410" or "b210", or a list of the parts of `dsp.simulation` that
            may start with a preset. None is an ideal radio.
        antennas_m: The positions of the receive antennas along x. With any, what is received has
            a first axis for them.
        receiver: The (x_m, y_m, heading_deg) of a bistatic receiver, with the transmitter at the
            origin. The direct path takes the leakage's place at delay 0, and "auto" is its level
            in free space. A point target's range is then half of its excess path. The two ends
            share no phase noise; `ClockOffset` gives them different frequencies too.
        beams: A BeamSchedule. Frame 0 is its first burst.

    Attributes:
        lookahead: How many of the samples that follow a received sample depends on. All but the
            first 32, or 55 with an amplifier, change only its rounding.
    """

    def __init__(
        self,
        waveform: Waveform,
        targets: Targets = (),
        leakage_db: Level = "auto",
        noise_db: Level = "auto",
        seed: int = 0,
        max_range_m: float | None = None,
        impairments: Impairments = None,
        antennas_m: Sequence[float] = (),
        receiver: Sequence[float] | None = None,
        beams: BeamSchedule | None = None,
    ) -> None:
        self.waveform = checks.instance("waveform", waveform, Waveform)
        self._beamformers = None if beams is None else Beamformers(beams, waveform)
        self._max_range_m, self._seed = max_range_m, checks.integer("seed", seed)
        self._receiver = Receiver.checked(receiver) or MONOSTATIC
        self._radio, is_apart = preset(impairments), self._receiver != MONOSTATIC
        if is_apart:
            self._radio = _apart(self._radio, abs(self._receiver.place))
        self.antennas_m = checks.antennas(antennas_m)
        self._positions = in_wavelengths(self.antennas_m, waveform.carrier)
        channels = len(self._positions)
        self._hardware = Hardware(self._radio, waveform, self._seed, channels, is_apart)
        self.lookahead = LOOKAHEAD + self._hardware.reach
        self.rewind()
        self._leakage = math.sqrt(_level("leakage_db", leakage_db, self._radio.leakage_db))
        self.set_targets(targets)
        self.set_noise_db(noise_db)

    def rewind(self) -> None:
        """Forgets what was sent, and starts the noise again."""
        self._past, self._clock = np.zeros(0, np.complex64), 0
        self._hardware.rewind()
        if self._beamformers:
            self._beamformers.rewind()

    def steer(self, frame: int, tx: int, rx: int) -> None:
        """Gives the frame with that number other beams than the schedule does."""
        if not self._beamformers:
            raise ValueError("a scene needs beams to be steered")
        self._beamformers.steer(frame, tx, rx)

    def set_targets(self, targets: Targets) -> None:
        self._echoes = Echoes(  # replaced as a whole, since setters may run beside the work
            checked_targets(targets),
            self._leakage,
            self.waveform,
            self._radio,
            self._receiver,
            self._positions,
            self._max_range_m,
            self._seed,
            self._hardware.colours.memory,
        )

    def set_leakage_db(self, leakage_db: Level) -> None:
        self._leakage = math.sqrt(_level("leakage_db", leakage_db, self._radio.leakage_db))
        self.set_targets(self._echoes.targets)

    def set_noise_db(self, noise_db: Level) -> None:
        self._noise_power = _level("noise_db", noise_db, self._radio.noise_db)

    @property
    def targets(self) -> Targets:
        """Those that were set."""
        return self._echoes.targets

    @property
    def memory(self) -> int:
        """For how many samples a transmitted one may still be heard."""
        return math.ceil(self._echoes.max_delay) + REACH + self._hardware.reach

    def snr(self, signal_db: float) -> np.ndarray:
        """Each active subcarrier's linear SNR at time 0, for flat power at `signal_db` dBFS.

        It is that of an antenna at the origin, and in the peak of any beams.
        The noise includes the ADC's rounding, but no distortion, phase noise, interference or
        noise over range.
        """
        if not self._noise_power:
            raise ValueError("a scene has no SNR without noise_db")
        waveform, (ranges, gains, *_) = self.waveform, self._echoes.at_start()
        response = gains @ delay_phasors(waveform.frequencies, delay_from_range(ranges))
        share = from_db(signal_db) * waveform.fft_len / waveform.active_subcarriers
        noise = self._noise_power * self._hardware.colours.density(waveform.frequencies)
        noise += quantization_noise(self._radio)
        return share * np.abs(response) ** 2 / noise

    def receive(
        self, x: ArrayLike, clock: int = 0, ahead: ArrayLike = (), out: Any = None
    ) -> np.ndarray:
        """The received samples for the next piece `x` of the transmitted stream.

        Args:
            clock: The time of the first sample of `x`, in samples. Motion, oscillators, drift and
                interference all follow it.
            ahead: The `lookahead` samples that follow `x`, which fractional delays and the
                amplifier need. Missing ones count as zeros.
            out: Where to write the result.
        """
        x = checks.samples("x", x)
        if x.ndim != 1:
            raise ValueError(f"x must be one stream, not of shape {x.shape}")
        clock = checks.integer("clock", clock, -math.inf)
        ahead = np.asarray(ahead, np.complex64)[: self.lookahead]
        out, ys = self._outputs(x, out)
        echoes, reach = self._echoes, self._hardware.reach
        piece_len = min(max(_PIECE_LEN, self.memory), echoes.piece_len)
        starts, period = {*range(0, len(x), piece_len)}, self.waveform.period_len
        if self._beamformers:
            starts.update(range(-clock % period, len(x), period))
        for start, end in pairwise([*sorted(starts), len(x)]):
            first = clock + start
            future = np.append(x[end : end + self.lookahead], ahead)[: self.lookahead]
            stream = self._extended(x[start:end], first, future, echoes.past + reach)
            pieces = [y[None, start:end] for y in ys]
            self._receive(echoes, stream[None], echoes.past + reach, np.array([first]), pieces)
        return out

    def receive_frames(self, frames: ArrayLike, first: int = 0, out: Any = None) -> np.ndarray:
        """As `receive`, for the frames [count, frame_len] of successive periods from `first` on.

        Many short frames with gaps between them are simulated much faster this way.
        """
        frames, waveform = checks.samples("frames", frames), self.waveform
        if frames.shape[1:] != (waveform.frame_len,):
            raise ValueError(f"frames must be [count, {waveform.frame_len}], not {frames.shape}")
        clocks = (checks.integer("first", first, -math.inf) + np.arange(len(frames))) * (
            waveform.period_len
        )
        out, ys = self._outputs(frames, out)
        if any(np.may_share_memory(frames, y) for y in ys):
            frames = frames.copy()
        echoes, reach = self._echoes, self._hardware.reach
        count = min(_PIECE_LEN, echoes.piece_len) // waveform.frame_len
        gap = waveform.period_len - waveform.frame_len
        silence = min(gap, clocks[0] - self._clock) if len(self._past) else gap
        if not count or silence < echoes.past + reach:
            for k, clock in enumerate(clocks.tolist()):
                self.receive(
                    frames[k], clock, out=[y[k] for y in ys] if self.antennas_m else out[k]
                )
            return out
        for start in range(0, len(frames), count):
            runs = slice(start, start + count)
            self._receive(echoes, frames[runs], 0, clocks[runs], [y[runs] for y in ys])
        self._past, self._clock = frames[-1].copy(), int(clocks[-1]) + waveform.frame_len
        return out

    def _outputs(self, x: np.ndarray, out: Any) -> tuple[Any, list[np.ndarray]]:
        """The result, and each antenna's part of it."""
        count = len(self._positions)
        shape = (count, *x.shape) if self.antennas_m else x.shape
        out = np.empty(shape, np.complex64) if out is None else out
        ys = list(out) if self.antennas_m else [out]
        kinds = [(y.dtype, y.shape, y.strides[-1:]) for y in map(np.asarray, ys)]
        if kinds != [(x.dtype, x.shape, (x.itemsize,))] * count:
            raise ValueError(f"out must be contiguous complex64 of shape {shape}")
        return out, ys

    def _receive(
        self,
        echoes: Echoes,
        streams: np.ndarray,
        past: int,
        clocks: np.ndarray,
        ys: list[np.ndarray],
    ) -> None:
        """Writes each antenna's [run, sample].

        Each row of `streams` starts `past` samples before its run, and has silence around it.
        """
        hardware, past = self._hardware, past + self._hardware.reach
        up, down = hardware.converter_phases(clocks - past, streams.shape[1] + 2 * hardware.reach)
        if streams[0, past - hardware.reach] or streams.any():
            sent = hardware.transmit(streams, clocks - past, up)
            self._write_echoes(echoes, ys, sent, past, clocks)
            if hardware.colours.memory:
                hardware.colours.add_diffuse_echo(ys, sent, past, clocks, self._noise_power)
        else:
            for y in ys:
                y[:] = 0
        hardware.receive(ys, clocks, self._noise_power, down, past)

    def _write_echoes(
        self, echoes: Echoes, ys: list[np.ndarray], sent: np.ndarray, past: int, clocks: np.ndarray
    ) -> None:
        if not self._beamformers:
            echoes.write(ys, sent, past, clocks, None)
            return
        for runs, beams in self._beamformers.of_runs(clocks):
            echoes.write([y[runs] for y in ys], sent[runs], past, clocks[runs], beams)
        for run, clock in enumerate(clocks.tolist()):
            if unsettled := self._beamformers.unsettled(clock, ys[0].shape[1]):
                (beams, shares), one = unsettled, slice(run, run + 1)
                before = [np.empty_like(y[one]) for y in ys]
                echoes.write(before, sent[one], past, clocks[one], beams)
                for y, old in zip(ys, before, strict=True):
                    y[one] += shares * (old - y[one])

    def _extended(self, x: np.ndarray, clock: int, ahead: np.ndarray, memory: int) -> np.ndarray:
        """`x` between its past and its future. A gap that the stream leaves out is silent."""
        silence = np.zeros(memory, np.complex64)
        past = np.append(self._past[-memory:], silence[: max(clock - self._clock, 0)])[-memory:]
        stream = np.concatenate([silence[len(past) :], past, x, ahead])
        self._past, self._clock = stream[len(x) : len(x) + memory].copy(), clock + len(x)
        return stream


def _apart(radio: Preset, distance_m: float) -> Preset:
    """Without its leakage, and with the direct path that Friis's formula gives its link budget."""
    direct_db = radio.link_budget_db + to_db(4 * np.pi / max(distance_m, NEAR_FIELD_M) ** 2)
    return replace(radio.without(LeakageDrift), leakage_db=float(direct_db), leakage_paths=())


def _level(name: str, level_db: Level, auto_db: float | None) -> float:
    if isinstance(level_db, str) and level_db == "auto":
        level_db = auto_db
    if level_db is None:
        return 0.0
    return from_db(checks.number(name, level_db, -math.inf, MAX_LEVEL_DB, finite=False))
