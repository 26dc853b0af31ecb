"""What the script and the tests on people who keep still share."""

from collections.abc import Iterator, Sequence

import numpy as np
from gnuradio.isac import dsp
from gnuradio.isac.dsp import radar
from gnuradio.isac.dsp.radar.cpi.measurement import Measurement, measurement_len
from gnuradio.isac.dsp.simulation import Antenna, Person, Room, Scatterers
from gnuradio.isac.dsp.simulation.bodies import Body
from gnuradio.isac.dsp.units import SPEED_OF_LIGHT
from people_trials import SITES
from scipy.signal import detrend

# Bursts of one symbol, 32 to each of ten maps a second. They follow up to 0.86 m/s at 28 GHz.
BURSTS = 32
WAVEFORM = dsp.Waveform(
    carrier=28e9,
    fft_len=128,
    active_subcarriers=102,
    cp_len=32,
    symbols_per_frame=1,
    frame_period_s=0.1 / BURSTS,
)


def chest(range_m: float, per_min: float, depth_m: float = 0.005, second: float = 0.25):
    """A point's range over time, with a second harmonic."""

    def range_at(times_s: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * per_min / 60 * times_s + range_m
        return range_m + depth_m / 2 * (np.cos(angles) + second * np.cos(2 * angles))

    return range_at


def channel(
    people: Sequence,
    seed: int,
    carrier: float = 28e9,
    rate: float = 20,
    seconds: float = 30,
    snr_db: float = 10,
    reflectors: int = 25,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The arguments of `sense_channel`, over 200 MHz, for `chest`s and bodies among reflectors.

    The SNR is that of 1 m² at 7.5 m on a subcarrier.
    """
    rng, times_s = np.random.default_rng(seed), np.arange(round(seconds * rate)) / rate
    hertz = carrier + 200e6 / 32 * np.arange(-16, 16)
    h = rng.normal(0, 10 ** (-snr_db / 20) / np.sqrt(2), (len(times_s), 32, 2)) @ [1, 1j]
    room = [Room(reflectors, 1.5, 15, seed=seed)] if reflectors else []
    for each in [*people, *room]:
        if isinstance(each, Body):
            ranges, sizes = np.linalg.norm(each.scatterers_at(times_s), axis=-1), each.amplitudes
        else:
            ranges, sizes = each(times_s)[:, None], 1
        phasors = np.exp(-4j * np.pi * ranges[..., None] * hertz / SPEED_OF_LIGHT)
        h += np.einsum("ts,tsf->tf", sizes * (7.5 / ranges) ** 2, phasors)
    return h, hertz, 1 / rate


def x410_maps(
    bodies: Sequence[Body],
    seed: int,
    seconds: float,
    antennas: int = 1,
    site: str | None = None,
    gone_s: float = np.inf,
    **settings,
) -> Iterator[Measurement]:
    """By the X410 preset among 300 reflectors. At `gone_s` the first body vanishes."""
    antennas_m = [k * SPEED_OF_LIGHT / WAVEFORM.carrier / 2 for k in range(antennas)]
    targets, radio = [*bodies, Room(seed=seed)], ["x410"]
    if site:
        targets, radio = [*targets, SITES[site]], [*radio, Antenna()]
    world = dsp.Scene(WAVEFORM, targets, seed=seed, impairments=radio, antennas_m=antennas_m)
    if antennas > 1:  # the leakage arrives along the array
        settings |= {"antennas_m": antennas_m, "leakage_phases_deg": 180 * np.arange(antennas)}
    cpi = radar.Processing(WAVEFORM, frames=BURSTS, max_range_m=15, **settings)
    integrator, rng = radar.Integrator(cpi), np.random.default_rng(seed)
    for index in range(round(10 * seconds)):
        if index == 10 * gone_s:
            world.set_targets(targets[1:])
        cells = 0.2 * rng.choice(dsp.constellation_points("qpsk"), (BURSTS, 1, 102))
        sent, first = dsp.ofdm_modulate(WAVEFORM, cells).reshape(BURSTS, -1), index * BURSTS
        floats, received = np.empty(measurement_len(cpi), "f"), world.receive_frames(sent, first)
        integrator.add_run(first, sent, received, floats)
        yield Measurement(cpi, floats)


def visitor(seed: int, sway_m: float) -> Person:
    """Walks 2.5 m at 0.6 m/s, and stays somewhere from 4 to 9 m away."""
    rng = np.random.default_rng(seed)
    place = rng.uniform(4, 9) * np.exp(1j * np.radians(rng.uniform(60, 120)))
    start = place * (1 + 2.5 / abs(place) * np.exp(1j * rng.uniform(-0.7, 0.7)))
    return Person(
        [(start.real, start.imag), (place.real, place.imag, 1e4)],
        0.6,
        rcs_dbsm=rng.normal(-1.37, 3.94),
        breaths_per_min=rng.uniform(10, 22),
        sway_m=sway_m,
        seed=seed,
    )


def tracks_in(maps: Iterator[Measurement], holds: bool = True) -> list[list[radar.Track]]:
    """After each map, those that are not marked as ghosts."""
    detector, presence, tracker, found = radar.Detector(), radar.Presence(), radar.Tracker(), []
    for measurement in maps:
        found.append([t for t in tracker.update(detector.detect(measurement)) if not t.copy_of])
        tracker.hold(presence.update(measurement) if holds else None)
    return found


def displacement_error_m(maps: Iterator[Measurement], range_at) -> float:
    """RMS, of a `chest` at broadside."""
    signal = radar.SlowTime.joined([radar.SlowTime.of(each, range_at(0), 0) for each in maps])
    return float(np.std(signal.displacement_m() - range_at(signal.times_s)))


def as_body(range_at) -> Scatterers:
    return Scatterers(lambda times_s: [(0, range_at(times_s))], max_speed_mps=0.1)


def plain_rate(channel: np.ndarray, interval_s: float, column: int | None = None) -> float:
    """The highest line from 6 to 45 a minute, in the phase of the range bin that varies most."""
    profiles = np.fft.ifft(channel * np.hamming(channel.shape[1]), 2 * channel.shape[1])
    phases = np.unwrap(np.angle(profiles[:, column or profiles.var(axis=0).argmax()]))
    rates = 60 * np.fft.rfftfreq(2**16, interval_s)
    lines = np.abs(np.fft.rfft(detrend(phases) * np.hanning(len(phases)), 2**16))
    return float(rates[np.argmax(lines * (rates > 6) * (rates < 45))])
