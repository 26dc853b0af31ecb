"""Scenes for a bistatic receiver. All echoes but the walker's come from formulas."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import Any, NamedTuple

import link_channels as channels
import numpy as np
from gnuradio.isac.dsp import Scene, Waveform, ofdm_demodulate
from gnuradio.isac.dsp.delay import rotation
from gnuradio.isac.dsp.link import LinkTransmitter
from gnuradio.isac.dsp.link.formats.v3.layout import bursts_in_superframe
from gnuradio.isac.dsp.radar import BistaticReceiver, Detector, Processing, RadarMap
from gnuradio.isac.dsp.simulation import ClockOffset, PhaseNoise, Room, Walker, preset
from gnuradio.isac.dsp.simulation.phase_noise import Oscillator
from scipy import fft

C = 299_792_458.0


class Path(NamedTuple):
    """Relative to the direct path, at time 0."""

    excess_m: float
    doppler_hz: float
    level_db: float
    phase: float = 0.0


DIRECT = Path(0, 0, 0)
WALLS = Path(9.2, 0, -10, 1), Path(31.7, 0, -16, 2), Path(77.4, 0, -22, 3)


def sending(
    waveform: Waveform,
    rng: np.random.Generator,
    code_rate: float | None = None,
    powers: Sequence[Any] = (None,),
    constellation: str | None = None,
) -> Iterator[np.ndarray]:
    """Full frames, with each allocation in turn. A constellation asks for version 3."""
    options = {"version": 3, "constellation": constellation} if constellation else {}
    link = LinkTransmitter(waveform, code_rate, **options)
    for power in cycle(powers):
        while link.queued < 2:
            link.send(rng.bytes(60_000))
        yield link.next_frame(power)


def sent_frames(waveform: Waveform, count: int, *arguments: Any) -> np.ndarray:
    return np.array([*islice(sending(waveform, *arguments), count)])


def through(waveform: Waveform, frames: np.ndarray, paths: Sequence[Path], first: int = 0) -> Any:
    """The stream with its gaps. Each symbol's tones are delayed as its middle finds each path."""
    grids = ofdm_demodulate(waveform, frames)
    periods = (first + np.arange(len(frames)))[:, None] * waveform.period_len
    t = (periods + np.arange(waveform.frame_len)) / waveform.sample_rate
    middles = t[:, waveform.symbol_len // 2 :: waveform.symbol_len, None]
    total = np.zeros((len(frames), waveform.period_len), np.complex64)
    bins, n = np.zeros((*grids.shape[:2], waveform.fft_len), np.complex64), waveform.fft_len
    for path in paths:
        delays = (path.excess_m / C - path.doppler_hz / waveform.carrier * middles) * (
            waveform.sample_rate
        )
        whole = round(float(delays.mean()))
        bins[..., waveform.subcarriers] = grids * rotation(
            -2 * np.pi * waveform.subcarriers * (delays - whole) / n
        )
        body = fft.ifft(bins, norm="ortho")
        late = np.zeros_like(total)
        late[:, : waveform.frame_len] = np.concatenate(
            [body[..., n - waveform.cp_len :], body], -1
        ).reshape(t.shape) * rotation(
            2 * np.pi * (path.doppler_hz * (t + whole / waveform.sample_rate) % 1) + path.phase
        )
        total += np.float32(10 ** (path.level_db / 20)) * np.roll(late, whole)
    return total.ravel()


def x410_phase_noise(waveform: Waveform, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each end has the preset's synthesizer, and a converter of its own."""
    parts = {p.oscillator: p for p in preset("x410").parts if isinstance(p, PhaseNoise)}
    oscillators = (
        Oscillator(parts[name], waveform.sample_rate, rng.integers(2**31, size=1))
        for name in ("tx", "shared", "shared", "rx")
    )
    return x * rotation(sum(each.phase(np.zeros(1, int), len(x))[0] for each in oscillators))


@dataclass(frozen=True)
class Radios:
    """Two radios that share nothing. `snr_db` is the direct path's on a subcarrier."""

    snr_db: float = 15
    subcarriers: float = 2
    ppm: float = 20
    phase_noise: Any = field(default=x410_phase_noise)

    def heard(self, waveform: Waveform, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """With offsets of either sign, and an unknown delay."""
        x = np.pad(x, (0, 2 * waveform.symbol_len))
        signs, delay = rng.choice([-1, 1], 2), rng.uniform(20, 200)
        x = channels.offset_clocks(waveform, x, *signs * [self.subcarriers, self.ppm], delay)
        if self.phase_noise:
            x = self.phase_noise(waveform, x, rng)
        return channels.add_noise(waveform, x, self.snr_db, rng)


X410 = Radios()


def maps_of(processing: Processing, *pieces: np.ndarray) -> tuple[list[RadarMap], BistaticReceiver]:
    receiver = BistaticReceiver(processing)
    measurements = [each for piece in pieces for each in receiver.receive(piece)[1]]
    return [*map(Detector().detect, measurements + receiver.flush()[1])], receiver


def bounds(waveform: Waveform, frames: int, snr_db: float) -> tuple[float, float]:
    """The Cramér-Rao deviations of path and Doppler shift, for a path of that SNR a subcarrier."""
    starts = np.arange(frames)[:, None] * waveform.period_len
    times = starts + np.arange(waveform.symbols_per_frame) * waveform.symbol_len
    snr = 10 ** (snr_db / 10) * times.size * waveform.active_subcarriers
    spreads = np.array([waveform.frequencies.std() / C, times.std() / waveform.sample_rate])
    in_path, in_doppler = 1 / (2 * np.pi * spreads * np.sqrt(2 * snr))
    return in_path, in_doppler


@dataclass
class Tally:
    """What the maps showed of one mover. Errors are over the bound's deviations."""

    maps: int = 0
    ghosts: int = 0
    mirrors: int = 0
    errors: list[np.ndarray] = field(default_factory=list)
    over_stated: list[np.ndarray] = field(default_factory=list)
    snr_losses_db: list[float] = field(default_factory=list)

    @property
    def found(self) -> float:
        return len(self.errors) / self.maps

    @property
    def over_bound_db(self) -> np.ndarray:
        """Of the path, and of the Doppler shift."""
        return 10 * np.log10(np.mean(np.square(self.errors), axis=0))

    def add(self, processing: Processing, result: RadarMap, mover: Path, snr_db: float) -> None:
        waveform, level_db = processing.waveform, snr_db + mover.level_db
        path_m = mover.excess_m - mover.doppler_hz * C / waveform.carrier * result.time_s
        cells = np.array([C / waveform.bandwidth, 1 / processing.duration_s])
        seen = np.reshape([(t.excess_path_m, t.doppler_hz) for t in result.targets], (-1, 2))
        errors = seen - (path_m, mover.doppler_hz)
        hits = np.flatnonzero(np.all(np.abs(errors) < cells / 2, axis=1))[:1]
        others = np.delete(seen, hits, axis=0)
        self.maps, self.ghosts = self.maps + 1, self.ghosts + len(others)
        self.mirrors += np.count_nonzero(np.abs(others[:, 1] + mover.doppler_hz) < cells[1])
        count = processing.frames * waveform.symbols_per_frame * waveform.active_subcarriers
        for hit in hits:
            target = result.targets[hit]
            stated = 2 * target.range_std_m, 2 * target.velocity_std_mps * waveform.carrier / C
            self.over_stated.append(errors[hit] / stated)
            self.errors.append(errors[hit] / bounds(waveform, processing.frames, level_db))
            self.snr_losses_db.append(level_db + 10 * np.log10(count) - result.targets[hit].snr_db)


def one_mover(
    processing: Processing,
    trials: int,
    radios: Radios = X410,
    *,
    code_rate: float | None = None,
    level_db: float = -35,
    powers: Sequence[Any] = (None,),
    fixed: Sequence[Path] = WALLS,
    seed: int = 0,
    constellation: str | None = None,
) -> Tally:
    """A mover anywhere from 3 cells on, and 2 to 20 cells from rest, in a room."""
    waveform, rng, tally = processing.waveform, np.random.default_rng(seed), Tally()
    cell_m, prefix_m = C / waveform.bandwidth, 2 * waveform.prefix_range_m
    for _ in range(trials):
        cells = rng.uniform(2, min(20, processing.rows / 2 - 1)) * rng.choice([-1, 1])
        excess_m = rng.uniform(3 * cell_m, 0.8 * prefix_m)
        mover = Path(excess_m, cells / processing.duration_s, level_db, rng.uniform(0, 7))
        count = max(processing.frames, 2 * bursts_in_superframe(waveform) * bool(constellation))
        frames = sent_frames(waveform, count, rng, code_rate, powers, constellation)
        y = radios.heard(waveform, through(waveform, frames, [DIRECT, *fixed, mover]), rng)
        for result in maps_of(processing, y)[0] or [None]:
            if result is None:
                tally.maps += 1
            else:
                tally.add(processing, result, mover, radios.snr_db)
    return tally


def in_a_room(
    processing: Processing, walker: Walker, seconds: float, seed: int = 0
) -> Iterator[RadarMap]:
    """By the simulator's X410, whose crystal drifts from −20 to 20 ppm off the transmitter's."""
    waveform, count = processing.waveform, processing.frames
    frames = sending(waveform, np.random.default_rng(seed), 1 / 2)
    scene = Scene(
        waveform,
        [walker, Room(seed=seed)],
        seed=seed,
        impairments="x410",
        antennas_m=processing.antennas_m,
        receiver=processing.receiver,
    )
    clocks, receiver = ClockOffset(waveform), BistaticReceiver(processing)
    maps = round(seconds * waveform.frame_rate / count)
    for index, ppm in enumerate(np.linspace(-20, 20, maps)):
        clocks.set_clock_offset_ppm(ppm)
        clocks.set_carrier_offset_hz(ppm * 1e-6 * waveform.carrier)
        y = scene.receive_frames([*islice(frames, count)], index * count)
        y = clocks.apply(y.reshape(*y.shape[:-2], -1))
        yield from map(Detector().detect, receiver.receive(y)[1])
