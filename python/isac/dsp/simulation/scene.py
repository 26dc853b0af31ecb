"""A scene: targets, transmit leakage, receiver noise and the radio's impairments."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...bindings.echo import REACH, add_echo
from .. import checks
from ..delay import delay_phasors
from ..geometry import MONOSTATIC, Receiver
from ..phy.aperture import in_wavelengths, steering
from ..phy.waveform import Waveform
from ..units import delay_from_range, doppler_from_velocity, from_db, to_db
from .bodies import Body
from .channel import LEAKAGE_SINE, NEAR_FIELD_M, BodyPaths, Channel, LeakagePaths, Source
from .hardware import Hardware, add_image_and_dc, digitize, quantization_noise
from .impairments import MAX_LEVEL_DB, Adc, LeakageDrift
from .presets import Impairments, Preset, parts_of, preset
from .signals import gaussian_noise, noise_keys

MAX_DELAY_SAMPLES = 2**24
# Longer pieces are cut, so that their work stays in the cache.
_PIECE_LEN = 2**16


@dataclass(frozen=True)
class PointTarget:
    """A reflector in a simulated scene.

    Attributes:
        range_m: Its range at time 0.
        velocity_mps: Its range rate: positive is receding.
        gain_db: The echo's power over the transmitted power.
        phase_rad: The echo's phase at time 0.
        azimuth_deg: From broadside, positive towards x. Only several antennas show it.
    """

    range_m: float
    velocity_mps: float = 0.0
    gain_db: float = 0.0
    phase_rad: float = 0.0
    azimuth_deg: float = 0.0

    def __post_init__(self) -> None:
        checks.number("range_m", self.range_m, 0)
        checks.number("velocity_mps", self.velocity_mps)
        checks.number("gain_db", self.gain_db, -math.inf, MAX_LEVEL_DB)
        checks.number("phase_rad", self.phase_rad)
        checks.number("azimuth_deg", self.azimuth_deg, -90, 90)

    @property
    def amplitude(self) -> complex:
        return math.sqrt(from_db(self.gain_db)) * np.exp(1j * self.phase_rad)

    def range_at(self, time_s: float) -> float:
        return self.range_m + self.velocity_mps * time_s


Targets = Iterable[PointTarget | Body | Sequence[float]]
Level = float | Literal["auto"] | None


@dataclass(frozen=True)
class _Contents:
    """Replaced as a whole, since a flowgraph's setters run beside its work.

    Attributes:
        wrap: The delay in samples at which a point target comes back in.
        max_delay: That of the longest path of any kind.
        leakage: The amplitude of a leakage that is plain, and so is not in `channel`.
    """

    points: Sequence[PointTarget]
    bodies: Sequence[Body]
    wrap: float
    max_delay: float
    leakage: float
    channel: Channel

    @property
    def past(self) -> int:
        """The samples before a piece that its echoes need."""
        return max(math.ceil(self.max_delay) + REACH, self.channel.memory)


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
    noise changes.

    A path reaches all antennas with the same delay, and with the phases of its azimuth. The leakage
    arrives along the array from negative x, and interference from broadside. Each antenna has its
    own noise and receive synthesizer.

    Fixed bodies share one convolution, and each point target has a filter of its own. The cost of
    moving bodies grows more with their speed and their spread in range than with their number.

    Args:
        waveform: Gives the sample rate and the carrier.
        targets: PointTargets, tuples of their fields, and the bodies of `dsp.simulation`.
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

    Attributes:
        lookahead: How many of the samples that follow a received sample depends on.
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
    ) -> None:
        self.waveform = checks.instance("waveform", waveform, Waveform)
        self._max_range_m, self._seed = max_range_m, checks.integer("seed", seed)
        self._receiver = Receiver.checked(receiver) or MONOSTATIC
        self._radio, is_apart = preset(impairments), self._receiver != MONOSTATIC
        if is_apart:
            self._radio = _apart(self._radio, abs(self._receiver.place))
        self._direct_sine = self._receiver.direct_sine if is_apart else LEAKAGE_SINE
        self.antennas_m = checks.antennas(antennas_m)
        self._positions = in_wavelengths(self.antennas_m, waveform.carrier)
        channels = len(self._positions)
        self._hardware = Hardware(self._radio, waveform.sample_rate, self._seed, channels, is_apart)
        self.lookahead = REACH + self._hardware.reach
        self._noise_keys = noise_keys([self._seed, *b"noise"], 2 * channels).reshape(-1, 2)
        self.rewind()
        self._leakage = math.sqrt(_level("leakage_db", leakage_db, self._radio.leakage_db))
        self.set_targets(targets)
        self.set_noise_db(noise_db)

    def rewind(self) -> None:
        """Forgets what was sent, and starts the noise again."""
        self._past, self._clock = np.zeros(0, np.complex64), 0
        self._rng, self._noise_count = np.random.default_rng(self._seed), 0

    def set_targets(self, targets: Targets) -> None:
        try:
            items = [t if isinstance(t, PointTarget | Body) else PointTarget(*t) for t in targets]
        except TypeError:
            raise ValueError(
                "targets must be a list of bodies and of (range_m, velocity_mps, gain_db), "
                f"not {targets!r}"
            ) from None
        points = [item for item in items if isinstance(item, PointTarget)]
        bodies = [item for item in items if isinstance(item, Body)]
        waveform, radio = self.waveform, self._radio
        farthest = max((point.range_m for point in points), default=0.0)
        if self._max_range_m is None:
            wrap_m = max(waveform.unambiguous_range_m, 2 * farthest)
        else:
            wrap_m = checks.number("max_range_m", self._max_range_m, max(farthest, 1e-9))
        echoes = [
            BodyPaths(body, waveform, radio.link_budget_db, self._receiver) for body in bodies
        ]
        extent = max([wrap_m, *(e.extent_m for e in echoes), *(r for r, _ in radio.leakage_paths)])
        if self._samples_of(extent) > MAX_DELAY_SAMPLES:
            raise ValueError(f"targets and max_range_m reach {extent:g} m: too far to simulate")
        sources: list[Source] = [*echoes]
        plain = self._leakage
        if plain and (radio.leakage_paths or parts_of(radio, LeakageDrift)):
            sources.append(LeakagePaths(plain, waveform, radio, self._seed))
            plain = 0.0
        wrap, max_delay = self._samples_of(wrap_m), self._samples_of(extent)
        channel = Channel(sources, waveform.sample_rate, self._positions)
        self._contents = _Contents(points, bodies, wrap, max_delay, plain, channel)

    def set_leakage_db(self, leakage_db: Level) -> None:
        self._leakage = math.sqrt(_level("leakage_db", leakage_db, self._radio.leakage_db))
        self.set_targets([*self._contents.points, *self._contents.bodies])

    def set_noise_db(self, noise_db: Level) -> None:
        self._noise_sigma = math.sqrt(_level("noise_db", noise_db, self._radio.noise_db) / 2)

    @property
    def memory(self) -> int:
        """For how many samples a transmitted one may still be heard."""
        return math.ceil(self._contents.max_delay) + self.lookahead

    def snr(self, signal_db: float) -> np.ndarray:
        """Each active subcarrier's linear SNR at time 0, for flat power at `signal_db` dBFS.

        It is that of an antenna at the origin.
        The noise includes the ADC's rounding, but no distortion, phase noise or interference.
        """
        if not self._noise_sigma:
            raise ValueError("a scene has no SNR without noise_db")
        waveform, contents = self.waveform, self._contents
        paths = [(target.range_m, target.amplitude) for target in contents.points]
        for source in contents.channel.sources:
            paths += zip(*(values[0] for values in source.paths(np.zeros(1))[:2]), strict=True)
        response = np.full(waveform.active_subcarriers, contents.leakage, complex)
        for range_m, gain in paths:
            response += gain * delay_phasors(waveform.frequencies, delay_from_range(range_m))
        share = from_db(signal_db) * waveform.fft_len / waveform.active_subcarriers
        noise = 2 * self._noise_sigma**2 + quantization_noise(self._radio)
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
        piece_len, contents = max(_PIECE_LEN, self.memory), self._contents
        for start in range(0, len(x), piece_len):
            end, first = start + piece_len, clock + start
            future = np.append(x[end : end + self.lookahead], ahead)[: self.lookahead]
            past = contents.past + self._hardware.reach
            stream = self._extended(x[start:end], first, future, past)
            pieces = [y[None, start:end] for y in ys]
            self._receive(contents, stream[None], np.array([first]), pieces)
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
        contents, reach = self._contents, self._hardware.reach
        count = _PIECE_LEN // waveform.frame_len
        gap = waveform.period_len - waveform.frame_len
        is_isolated = min(gap, clocks[0] - self._clock if len(self._past) else gap) >= (
            contents.past + reach
        )
        if not (count and is_isolated and self._echoes_die_away):
            for k, clock in enumerate(clocks.tolist()):
                self.receive(
                    frames[k], clock, out=[y[k] for y in ys] if self.antennas_m else out[k]
                )
            return out
        for start in range(0, len(frames), count):
            runs = slice(start, start + count)
            streams = _padded(frames[runs], 2 * reach, self.lookahead)
            self._receive(contents, streams, clocks[runs], [y[runs] for y in ys])
        self._past, self._clock = frames[-1].copy(), int(clocks[-1]) + waveform.frame_len
        return out

    @property
    def _echoes_die_away(self) -> bool:
        """In a gap that the stream leaves out. Ideal points keep the samples of a seed instead."""
        return bool(self._radio.parts or self._contents.bodies or self.antennas_m)

    def _outputs(self, x: np.ndarray, out: Any) -> tuple[Any, list[np.ndarray]]:
        """The result, and each antenna's part of it."""
        if not self.antennas_m:
            out = np.empty_like(x) if out is None else out
            return out, [out]
        out = np.empty((len(self.antennas_m), *x.shape), np.complex64) if out is None else out
        return out, list(out)

    def _receive(
        self, contents: _Contents, streams: np.ndarray, clocks: np.ndarray, ys: list[np.ndarray]
    ) -> None:
        """Writes each antenna's [run, sample]. Before its row of `streams` a run has silence."""
        hardware, length = self._hardware, ys[0].shape[1]
        past = streams.shape[1] - length - self.lookahead - hardware.reach
        self._fill_with_noise(ys)
        upwards, downwards = hardware.converter_phases(clocks - past, past + length + REACH)
        if streams[0, past + hardware.reach] or streams.any():
            sent = hardware.transmit(streams, clocks - past, upwards)
            if past < contents.past:
                sent = _padded(sent, contents.past - past, 0)
            self._add_echoes(contents, sent, clocks, ys)
        for channel, y in enumerate(ys):
            hardware.receive(channel, y, clocks, [phase[:, past:-REACH] for phase in downwards])
            add_image_and_dc(y, self._radio)
            for adc in parts_of(self._radio, Adc):
                digitize(y, adc)

    def _fill_with_noise(self, ys: list[np.ndarray]) -> None:
        for channel, y in enumerate(ys):
            if not self._noise_sigma:
                y[:] = 0
            elif self._radio.parts or channel:
                noise = gaussian_noise(self._noise_keys[channel], self._noise_count, y.size)
                scale = np.float32(math.sqrt(2) * self._noise_sigma)
                np.multiply(noise.reshape(y.shape), scale, out=y)
            else:  # slower, but a seed must keep giving an ideal radio the same samples
                self._rng.standard_normal(dtype=np.float32, out=y.view(np.float32))
                y *= np.float32(self._noise_sigma)
        self._noise_count += ys[0].size

    def _extended(self, x: np.ndarray, clock: int, ahead: np.ndarray, memory: int) -> np.ndarray:
        """`x` between its past and its future."""
        past = self._past
        silence = np.zeros(memory + self.lookahead, np.complex64)
        if clock > self._clock and self._echoes_die_away:
            past = np.append(past, silence[: clock - self._clock])
        past = past[-memory:]
        before, after = silence[: memory - len(past)], silence[: self.lookahead - len(ahead)]
        stream = np.concatenate([before, past, x, ahead, after])
        self._past, self._clock = stream[len(x) : len(x) + memory].copy(), clock + len(x)
        return stream

    def _add_echoes(
        self, contents: _Contents, sent: np.ndarray, clocks: np.ndarray, ys: list[np.ndarray]
    ) -> None:
        rate, carrier = self.waveform.sample_rate, self.waveform.carrier
        sines = np.sin(np.radians([target.azimuth_deg for target in contents.points]))
        steered = steering([*sines, self._direct_sine], self._positions)
        for y, phasors in zip(ys, steered.T, strict=True):
            if contents.leakage:
                leakage = np.complex64(contents.leakage * phasors[-1])
                y += leakage * sent[:, -y.shape[1] - REACH : -REACH]
            for target, phasor in zip(contents.points, phasors, strict=False):
                add_echo(
                    amplitude=target.amplitude * phasor,
                    delay=self._samples_of(target.range_m),
                    drift=delay_from_range(target.velocity_mps),
                    doppler=doppler_from_velocity(target.velocity_mps, carrier) / rate,
                    max_delay=contents.wrap,
                    x=sent,
                    first=clocks,
                    y=y,
                )
        contents.channel.add_to(ys, sent, clocks)

    def _samples_of(self, range_m: float) -> float:
        return delay_from_range(range_m) * self.waveform.sample_rate


def _apart(radio: Preset, distance_m: float) -> Preset:
    """Without its leakage, and with the direct path that Friis's formula gives its link budget."""
    direct_db = radio.link_budget_db + to_db(4 * np.pi / max(distance_m, NEAR_FIELD_M) ** 2)
    return replace(radio.without(LeakageDrift), leakage_db=float(direct_db), leakage_paths=())


def _padded(runs: np.ndarray, before: int, after: int) -> np.ndarray:
    padded = np.zeros((len(runs), before + runs.shape[1] + after), np.complex64)
    padded[:, before : before + runs.shape[1]] = runs
    return padded


def _level(name: str, level_db: Level, auto_db: float | None) -> float:
    if isinstance(level_db, str) and level_db == "auto":
        level_db = auto_db
    if level_db is None:
        return 0.0
    return from_db(checks.number(name, level_db, -math.inf, MAX_LEVEL_DB, finite=False))
