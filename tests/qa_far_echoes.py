"""Echoes from beyond the prefix. Their SNR is their energy in the FFT windows, over the noise."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import gr, isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp.phy.spill import FftWindows
from gnuradio.isac.dsp.radar import Detector, Integrator, Processing
from gnuradio.isac.dsp.simulation import Room
from harness import complex_noise, run, stream
from radar_echoes import SMALL, C, Target, assert_found, detect, echo_of, frames_of, grids, shaped

# The proportions of 5G NR: the prefix covers 10.5 m of 150 m.
BRIEF = replace(SMALL, cp_len=18)
WIDE = isac.Waveform(sample_rate=122.88e6, active_subcarriers=792, cp_len=72, symbols_per_frame=64)
FAR = {"max_range_m": 145}
DRONE = Target(108.3, 15.0, 28)
# It stands 30 dB over the noise in each of a frame's 20,000 cells.
WALL = Target(71.2, 0, 73)


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def scene(rng, grid, targets, waveform=BRIEF):
    """Its delays are filters, as a radio's are, and so blur the symbols' edges."""
    sent, energy_db = (
        frames_of(waveform, grid).astype(np.complex64),
        20 * np.log10(np.linalg.norm(grid)),
    )
    points = [(range_m, speed, snr_db - energy_db) for range_m, speed, snr_db in targets]
    echoes = dsp.Scene(waveform, points).receive(sent.ravel()).reshape(sent.shape)
    return sent, (echoes + complex_noise(rng, *sent.shape)).astype(np.complex64)


def assert_whole(result, targets):
    """Nothing else is found, and the noise is the 0 dB that was added."""
    assert_found(result.targets, targets)
    snrs_db = sorted(found.snr_db for found in result.targets)
    assert snrs_db == pytest.approx(sorted(target.snr_db for target in targets), abs=1.2)
    assert abs(10 * np.log10(result.noise)) < 0.5


@pytest.mark.parametrize("range_m", [5.2, 12.4, 60.1, 108.3, 140.0])
def test_an_echo_keeps_its_snr_at_any_range(rng, range_m):
    targets = [DRONE._replace(range_m=range_m, snr_db=26)]
    assert_whole(detect(BRIEF, *scene(rng, grids(rng, BRIEF), targets), **FAR), targets)


@pytest.mark.parametrize("signal", ["ofdm", "otfs", "shaped"])
@pytest.mark.parametrize("clean_up", [True, False])
def test_strong_echoes_near_and_far_leave_the_floor_alone(rng, signal, clean_up):
    grid = grids(rng, WIDE, 1, signal, shaped(rng, WIDE) if signal == "shaped" else 1.0)
    # Each cell has 47 dB less. The movers' inter-carrier interference alone adds 0.2 dB of noise.
    movers = [Target(31.0, -22.0, 57), Target(480.0, 20.0, 53), Target(900.0, 25.0, 28)]
    signals = scene(rng, grid, [*movers, Target(610.0, 0, 77), Target(0, 0, 87)], WIDE)
    assert_whole(detect(WIDE, *signals, clean_up=clean_up, max_range_m=1200), movers)


def test_a_far_wall_is_measured_although_the_frame_before_is_unknown(rng):
    sent, received = scene(rng, grids(rng, BRIEF, 3), [WALL, DRONE])
    result = detect(BRIEF, sent[1:], received[1:], [1, 2], remove="nothing", **FAR)
    two_of_three = 10 * np.log10(2 / 3)
    assert_whole(result, [t._replace(snr_db=t.snr_db + two_of_three) for t in (DRONE, WALL)])


def test_stated_deviations_hold(rng):
    errors = []
    for _ in range(25):
        target = Target(rng.uniform(80, 140), rng.uniform(10, 30), rng.uniform(22, 45))
        signals = scene(rng, grids(rng, BRIEF), [target, WALL])
        (found,) = detect(BRIEF, *signals, **FAR).targets
        in_range = (found.range_m - target.range_at(found.time_s)) / found.range_std_m
        errors += [[in_range, (found.velocity_mps - target.velocity_mps) / found.velocity_std_mps]]
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx([1, 1], abs=0.35)


@pytest.mark.parametrize("range_m", [5.2, 108.3])
def test_a_staggered_comb_gives_no_ghosts(rng, range_m):
    symbols, subcarriers = np.ogrid[:100, :200]
    comb = 4.0 * ((subcarriers + rng.integers(4, size=symbols.shape)) % 4 == 0)
    drone = DRONE._replace(range_m=range_m)
    (found,) = detect(
        BRIEF, *scene(rng, grids(rng, BRIEF, power=comb), [drone, WALL]), **FAR
    ).targets
    assert_found([found], [drone])
    # It is the mean of four windows a quarter of a symbol apart: 0.625 of the echo at the least.
    assert found.snr_db > drone.snr_db + 10 * np.log10(0.625**2 / 0.6875) - 0.5


def test_on_an_x410_with_two_antennas(rng):
    waveform = WIDE
    sent = (frames_of(waveform, grids(rng, waveform)) * 0.2).astype(np.complex64)
    energy_db = 10 * np.log10(2 * 64 * 792 * 0.2**2)
    drone, antennas_m = isac.PointTarget(900, 40, 30 - 60 - energy_db, azimuth_deg=20), (0, 0.005)
    results = []
    for wall in [], [isac.PointTarget(610, 0, 15 - 60 + 15)]:
        air = dsp.Scene(waveform, [drone, Room(), *wall], impairments="x410", antennas_m=antennas_m)
        received = air.receive(sent[0])[None]
        results += [detect(waveform, sent, received, max_range_m=1200, antennas_m=antennas_m)]
        (found,) = results[-1].targets
        assert found.range_m == pytest.approx(900, abs=0.2) and found.snr_db > 30 - 2
    assert 10 * np.log10(results[1].noise / results[0].noise) < 1


def test_bursts_lose_only_what_arrives_after_them(rng):
    bursts = replace(BRIEF, carrier=28e9, symbols_per_frame=8, frame_period_s=1e-4)
    sent = frames_of(bursts, grids(rng, bursts, 40)).astype(np.complex64)
    targets = [(108.3, 7, 30 - 10 * np.log10(40 * 8 * 200)), (71.2, 0, 25)]
    air = dsp.Scene(bursts, targets, noise_db=0)
    received = [air.receive(x, k * bursts.period_len) for k, x in enumerate(sent)]
    result = detect(bursts, sent, received, max_velocity_mps=20, **FAR)
    late = (2 * 108.3 / C * bursts.sample_rate - 18) / 256
    assert_whole(result, [Target(108.3, 7, 30 + 20 * np.log10(1 - late / 8))])


class UnevenModem:
    """As in 5G NR, some prefixes are longer, and each symbol has a phase of its own."""

    prefixes = np.where(np.arange(100) % 25, 17, 42)
    bodies = np.cumsum(prefixes) + 256 * np.arange(100)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((100, 1)))
    frequencies = BRIEF.carrier + BRIEF.frequencies
    times_s = (bodies + 128 - prefixes / 2) / BRIEF.sample_rate
    opens = bodies - 5

    def modulate(self, grid):
        symbols = frames_of(replace(BRIEF, cp_len=42), (grid * self.phases)[None]).reshape(100, -1)
        return np.concatenate([x[42 - n :] for x, n in zip(symbols, self.prefixes, strict=True)])

    def demodulate(self, frames):
        bins = np.fft.fft(frames[:, self.opens[:, None] + np.arange(256)])
        return bins[..., BRIEF.subcarriers] / self.phases


class TaperedModem(UnevenModem):
    def demodulate(self, frames):
        return np.fft.fft(np.fft.ifft(super().demodulate(frames)) * np.hamming(200))


def test_the_windows_of_a_modem_are_found_unless_it_is_no_fft():
    def windows_of(modem, waveform):
        return FftWindows.of_modem(
            lambda x: modem.demodulate(x[None])[0], modem.frequencies, modem.times_s, waveform
        )

    assert np.array_equal(windows_of(UnevenModem(), BRIEF).starts, UnevenModem.opens)
    assert windows_of(TaperedModem(), BRIEF) is None


def test_any_ofdm_modem_with_silent_slots(rng):
    modem, grid = UnevenModem(), grids(rng, BRIEF)[0] * (np.arange(100) % 20 < 16)[:, None]
    sent = modem.modulate(grid)
    received = complex_noise(rng, len(sent))
    for target in DRONE, WALL:
        delay, shift = np.array([2 * target.range_m, -2 * target.velocity_mps * BRIEF.carrier]) / C
        received += echo_of(sent, len(sent), delay * 256e6, shift / 256e6, target.snr_db + 0.3)
    result = Detector().detect(
        Integrator(Processing(BRIEF, **FAR), modem=modem).add(0, sent, received)
    )
    assert_whole(result, [DRONE])


class Doubler:
    def compensate(self, grid):
        return dsp.ResourceGrid(2 * grid.sent, grid.received, grid.frequencies, grid.times_s)


@pytest.mark.parametrize("stages", [{}, {"compensator": Doubler()}])
def test_in_a_script_and_in_a_flowgraph(rng, stages):
    sent, received = scene(rng, grids(rng, BRIEF), [DRONE, WALL])
    result = isac.sense(sent[0], received[0], waveform=BRIEF, remove="static", **FAR, **stages)
    graph, detector = gr.top_block(), isac.cfar_detector()
    processor = isac.range_doppler(BRIEF, **FAR, **stages)
    graph.connect(stream(sent), processor, detector)
    graph.connect(stream(received), (processor, 1))
    run(graph)
    assert_whole(detector.latest(), [DRONE])
    assert_found(result.targets, [DRONE])
    assert result.targets[0].snr_db == pytest.approx(DRONE.snr_db, abs=1.2)
    assert result.limits.prefix_range_m is None and processor.limits().prefix_range_m is None


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_a_frame_without_signal_is_a_hole(rng, value):
    sent, received = scene(rng, grids(rng, BRIEF, 3), [DRONE, WALL])
    received[1] = value
    assert_found(detect(BRIEF, sent, received, **FAR).targets, [DRONE], velocity_mps=1)


def test_a_live_radar_keeps_its_speed_unless_it_is_told_to_restore():
    def prefix_m(**options):
        return isac.range_doppler(BRIEF, **FAR, **options).limits().prefix_range_m

    assert prefix_m(live=True) == prefix_m(relies_on_prefix=True) == BRIEF.prefix_range_m
    assert prefix_m(live=True, relies_on_prefix=False) is None
