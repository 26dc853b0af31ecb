"""Two points within a cell, beside MUSIC and the Cramér-Rao bound: docs/resolution.md.

Arguments: the trials for each figure, and optionally the tables to print.
"""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from gnuradio.isac import PointTarget, dsp, sense_channel
from gnuradio.isac.dsp.radar import Detector, Integrator, Processing
from gnuradio.isac.dsp.radar.cpi.measurement import Measurement, measurement_len
from gnuradio.isac.dsp.simulation import Preset, Room
from gnuradio.isac.dsp.units import SPEED_OF_LIGHT
from numpy.lib.stride_tricks import sliding_window_view
from people_trials import SCENES
from scipy.io import loadmat

ROOM, PULSES, ROWS = SCENES["room"], SCENES["room"].pulses, 64
RANGE, DOPPLER, ANGLE = range(3)
AXES = {
    "Range": (RANGE, 1),
    "Doppler": (DOPPLER, 1),
    "Angle, 4": (ANGLE, 4),
    "Angle, 8": (ANGLE, 8),
}
NOISE_DB, PHASES_DEG = -60, (0, 45, 90, 135, 180)
# MUSIC sums the values along its axis into this many, around the echoes.
MUSIC_LEN = 17


@dataclass(frozen=True)
class Radar:
    """64 pulses of 102 subcarriers. Places are in cells of range, Doppler and angle."""

    antennas: int = 1
    is_x410: bool = False

    @property
    def processing(self) -> Processing:
        antennas_m = tuple(ROOM.antennas_m[1] * np.arange(self.antennas))
        phases = _phases() if self.is_x410 and self.antennas > 1 else ()
        return Processing(
            PULSES,
            frames=ROWS,
            max_range_m=PULSES.prefix_range_m,
            antennas_m=antennas_m,
            leakage_phases_deg=phases,
            clean_up=self.is_x410,
        )

    @property
    def cell(self) -> np.ndarray:
        """In metres, metres a second, and the sine of the azimuth."""
        velocity_mps = self.processing.velocity_resolution_mps
        return np.array([PULSES.range_resolution_m, velocity_mps, 2 / self.antennas])

    def anywhere(self, rng: np.random.Generator) -> np.ndarray:
        doppler = rng.uniform(4, 20) * rng.choice([-1, 1])
        return np.array([rng.uniform(6, 20), doppler, rng.uniform(-0.25, 0.25) * self.antennas])

    def measure(
        self, rng: np.random.Generator, places: np.ndarray, phases: tuple, snr_db: float, errors=1.0
    ) -> Measurement:
        """Places and phases hold amid the CPI and the array. `errors` are the antennas' gains."""
        processing, targets = self.processing, []
        grid = rng.choice(dsp.constellation_points("qpsk"), (ROWS, PULSES.active_subcarriers))
        sent = dsp.ofdm_modulate(PULSES, grid).reshape(ROWS, -1) * 10 ** (-15 / 20)
        energy = np.sum(np.abs(sent[:, PULSES.cp_len :]) ** 2) * self.antennas
        gain_db, middle_s = snr_db + NOISE_DB - 10 * np.log10(energy), processing.time_of(0)
        for place, phase in zip(places, phases, strict=True):
            range_m, velocity_mps, sine = place * self.cell
            phase += 2 * np.pi * place[DOPPLER] * middle_s / processing.duration_s
            phase -= np.pi * sine * (self.antennas - 1) / 2
            start_m, azimuth_deg = range_m - velocity_mps * middle_s, np.degrees(np.arcsin(sine))
            targets.append(PointTarget(start_m, velocity_mps, gain_db, phase, azimuth_deg))
        seed = int(rng.integers(2**31))
        scene = dsp.Scene(
            PULSES,
            targets + [Room(min_range_m=ROOM.nearest_clutter_m, seed=seed)] * self.is_x410,
            seed=seed,
            impairments="x410" if self.is_x410 else Preset(noise_db=NOISE_DB),
            antennas_m=processing.antennas_m,
        )
        received = scene.receive_frames(sent) * np.reshape(errors, (-1, 1, 1)).astype("F")
        floats = np.empty(measurement_len(processing), np.float32)
        Integrator(processing).add_run(0, sent.astype("F"), received, floats)
        return Measurement(processing, floats)

    def near(self, found: tuple, middle: np.ndarray) -> np.ndarray:
        """The places of those within two cells of range and Doppler."""
        values = [
            (each.range_m, each.velocity_mps, np.sin(np.radians(each.azimuth_deg or 0)))
            for each in found
        ]
        places = np.reshape(values, (-1, 3)) / self.cell
        return places[np.abs(places - middle)[:, :ANGLE].max(axis=1) < 2]


@cache
def _phases() -> tuple[float, ...]:
    return ROOM.calibrated_phases(seed=10**6)


def _wave(count: int, cells: float) -> np.ndarray:
    return np.exp(-2j * np.pi * cells * (np.arange(count) - (count - 1) / 2) / count)


def bound(count: int, apart: float, phase: float, snr_db: float) -> float:
    """The Cramér-Rao variance, in cells, of either of two echoes in that many even samples."""
    waves = np.array([_wave(count, -apart / 2), _wave(count, apart / 2) * np.exp(1j * phase)])
    slopes = waves * -2j * np.pi * (np.arange(count) - (count - 1) / 2) / count
    jacobian = np.concatenate([slopes, waves, 1j * waves])
    information = 2 * 10 ** (snr_db / 10) / count * (jacobian.conj() @ jacobian.T).real
    return np.linalg.inv(information)[0, 0]


def root_music(values: np.ndarray) -> np.ndarray:
    """Two places in cells, with forward and backward smoothing over two thirds of the values."""
    rows = sliding_window_view(values, round(2 * len(values) / 3))
    rows = np.concatenate([rows, rows[:, ::-1].conj()])
    noise = np.linalg.svd(rows.T)[0][:, 2:]
    projector = noise @ noise.conj().T
    roots = np.roots([np.trace(projector, k) for k in range(len(noise) - 1, -len(noise), -1)])
    inner = roots[np.argsort(np.abs(roots))][len(noise) - 3 : len(noise) - 1]
    return np.sort(-np.angle(inner) * len(values) / (2 * np.pi))


def music(measurement: Measurement, middle: np.ndarray, axis: int) -> np.ndarray:
    """Their offsets from the middle. It is told that middle, the axis, and that there are two."""
    grid = measurement.resource_grid
    cube = (grid.received / grid.sent).T
    cube = cube - cube.mean(axis=1, keepdims=True)
    for each, cells in enumerate(middle * [1, 1, -1]):
        cube = np.moveaxis(np.moveaxis(cube, each, -1) / _wave(cube.shape[each], cells), -1, each)
    values = cube.sum(axis=tuple({RANGE, DOPPLER, ANGLE} - {axis}))
    if axis == ANGLE:
        return root_music(values[::-1])
    return root_music(values.reshape(MUSIC_LEN - (axis == DOPPLER), -1).sum(axis=1))


def pairs(
    radar: Radar, axis: int, apart: float, phase_deg: float | None, trials: int, snr_db: float = 30
) -> dict[str, float]:
    """The shares that are two, and their errors over the bound in dB. No phase is a random one."""
    rng, offsets = np.random.default_rng(0), np.array([-apart, apart]) / 2
    count = (PULSES.active_subcarriers, ROWS, radar.antennas)[axis]
    errors, objects = {"ours": [], "music": []}, 0
    for _ in range(trials):
        middle, common = radar.anywhere(rng), rng.uniform(0, 2 * np.pi)
        phase = rng.uniform(0, 2 * np.pi) if phase_deg is None else np.radians(phase_deg)
        places = middle + np.outer(offsets, np.eye(3)[axis])
        measurement = radar.measure(rng, places, (common, common + phase), snr_db)
        result = Detector().detect(measurement)
        objects += len(radar.near(result.objects, middle)) == 2
        ours = np.sort(radar.near(result.targets, middle)[:, axis]) - middle[axis]
        for name, found in ("ours", ours), ("music", music(measurement, middle, axis)):
            if _is_two(found):
                errors[name].append((found - offsets) ** 2 / bound(count, apart, phase, snr_db))
    return _figures(*errors.values(), trials) | {"objects": objects / trials}


def _is_two(offsets: np.ndarray) -> bool:
    return len(offsets) == 2 and np.abs(offsets).max() < 1


def _figures(our_errors: list, musics: list, trials: int) -> dict[str, float]:
    figures = {}
    for name, each in ("ours", our_errors), ("music", musics):
        figures[name] = len(each) / trials
        figures[f"{name}_db"] = 10 * np.log10(np.mean(each)) if each else np.nan
    return figures


def splits(radar: Radar, snr_db: float, trials: int, gain_error_db: float = 0) -> int:
    """How many single points become more. With each dB of error come 6.6° of the phase."""
    rng, count = np.random.default_rng([1, round(snr_db)]), 0
    for _ in range(trials):
        place = radar.anywhere(rng)
        errors = np.exp(rng.normal(0, gain_error_db / 8.686, (radar.antennas, 2)) @ [1, 1j])
        measurement = radar.measure(rng, place[None], (0,), snr_db, errors)
        count += len(radar.near(Detector().find_targets(measurement).targets, place)) > 1
    return count


def _cell(figures: dict[str, float]) -> str:
    return "{ours:.0%}, {ours_db:+.1f} ({music:.0%}, {music_db:+.1f})".format(**figures)


def _radars() -> Iterator[tuple[str, Radar, int]]:
    for is_x410 in False, True:
        for name, (axis, antennas) in AXES.items():
            if antennas <= len(ROOM.antennas_m) or not is_x410:
                yield name + ", X410" * is_x410, Radar(antennas, is_x410), axis


def by_phase(trials: int) -> Iterator[list[str]]:
    yield ["Half a cell", *(f"{phase}°" for phase in PHASES_DEG), "Two objects"]
    for name, radar, axis in _radars():
        row = [pairs(radar, axis, 0.5, phase, trials) for phase in PHASES_DEG]
        yield [name, *map(_cell, row), f"{np.mean([each['objects'] for each in row]):.0%}"]


def by_separation(trials: int) -> Iterator[list[str]]:
    separations = 0.3, 0.4, 0.7, 0.9
    yield ["Cells apart", *map(str, separations)]
    for name, (axis, antennas) in AXES.items():
        yield [name, *(_cell(pairs(Radar(antennas), axis, d, None, trials)) for d in separations)]


def single(trials: int) -> Iterator[list[str]]:
    levels = 25, 30, 35, 50, 70
    yield [f"Split, of {trials}", *(f"{level} dB" for level in levels)]
    for name, radar, error_db in [
        ("One antenna", Radar(), 0),
        ("One antenna, X410", Radar(1, True), 0),
        ("Four antennas", Radar(4), 0),
        ("Four antennas, X410", Radar(4, True), 0),
        ("Four antennas, off by 0.5 dB and 3.3°", Radar(4), 0.5),
    ]:
        yield [name, *(str(splits(radar, level, trials, error_db)) for level in levels)]


def measured(trials: int) -> Iterator[list[str]]:
    """The direct paths of eight links of a channel sounder. Eight others give its own response."""
    folder = os.environ.get("ISAC_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data"
    if not (path := Path(folder, "channel-60ghz", "CTF.mat")).is_file():
        yield [f"Put CTF.mat of github.com/jirimilos/802.11ad-phy-sim into {path.parent}"]
        return
    links = loadmat(path)["CTF_mat"].reshape(16, -1)
    count, band = links.shape[1], np.linspace(-1, 1, links.shape[1])
    delays = np.abs(np.fft.ifft(links, 256 * count)).argmax(axis=1) / 256
    links = links / [_wave(count, delay) for delay in delays]
    links /= links.mean(axis=1, keepdims=True)
    response = np.polyval(np.polyfit(band, links[1::2].mean(axis=0), 4), band)
    yield ["Measured", *(f"{phase}°" for phase in PHASES_DEG), "One is split"]
    for name, echoes in ("As recorded", links[::2]), ("Calibrated", links[::2] / response):
        yield [name, *_added(echoes * np.sqrt(1000 / count), trials)]


def _added(echoes: np.ndarray, trials: int) -> Iterator[str]:
    """Two of those frequency responses half a cell apart, and then one alone, in unit noise."""
    rng, count, offsets = np.random.default_rng(0), echoes.shape[1], np.array([-0.25, 0.25])
    frequencies, middle = np.linspace(55e9, 65e9, count), 83
    cell_m = SPEED_OF_LIGHT / (2 * count * (frequencies[1] - frequencies[0]))

    def sensed(channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        noisy = channel + rng.normal(0, 0.5**0.5, (count, 2)) @ [1, 1j]
        targets = sense_channel(noisy * _wave(count, middle), frequencies).targets
        found = np.sort([target.range_m / cell_m - middle for target in targets])
        return found[np.abs(found) < 1], root_music(noisy.reshape(13, -1).sum(axis=1))

    for phase in np.radians(PHASES_DEG):
        waves = np.array([_wave(count, offsets[0]), _wave(count, offsets[1]) * np.exp(1j * phase)])
        channels = (np.sum(rng.choice(echoes, 2, False) * waves, axis=0) for _ in range(trials))
        errors = [
            [
                (each - offsets) ** 2 / bound(count, 0.5, phase, 30)
                for each in found
                if _is_two(each)
            ]
            for found in zip(*map(sensed, channels), strict=True)
        ]
        yield _cell(_figures(*errors, trials))
    yield f"{np.mean([len(sensed(rng.choice(echoes))[0]) > 1 for _ in range(trials)]):.0%}"


TABLES = {table.__name__: table for table in (by_phase, measured, by_separation, single)}

if __name__ == "__main__":
    for table in sys.argv[2:] or TABLES:
        for cells in TABLES[table](int(sys.argv[1]) if sys.argv[1:] else 100):
            print(f"| {' | '.join(cells)} |", flush=True)
        print()
