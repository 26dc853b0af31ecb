"""Measured channels with the default options: slow snapshots, bursts, and incoherent ones."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio import blocks, gr, isac
from gnuradio.isac.blocks.messages import fields_of
from gnuradio.isac.dsp.radar import Detector
from harness import complex_noise
from radar_echoes import frames_of, grids

C = 299_792_458.0
WALLS = (0.0, 300), (1.9, 40), (4.4, 20), (7.3, 30)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def band(carrier, width=1e9):
    return carrier + width / 64 * np.arange(64)


def echo(frequencies, ranges_m):
    return np.exp(-4j * np.pi * np.multiply.outer(ranges_m, frequencies) / C)


def room(rng, frequencies, times_s, walls=WALLS):
    """Without noise. Each echo drifts by 0.5° a second, and all of them jitter by 2° and 0.1 dB."""
    own = (
        np.exp(0.01j * rng.normal() * times_s)[:, None] * a * echo(frequencies, r) for r, a in walls
    )
    return sum(own) * np.exp(rng.normal(size=(len(times_s), 2)) @ [0.012, 0.035j])[:, None]


def noisy(rng, channel):
    return channel + complex_noise(rng, *channel.shape)


def movers(result):
    return [each for each in result.objects if not each.is_static]


def is_warned(result, cause=""):
    return any(f"not coherent: each has a random {cause}" in note for note in result.notes)


@pytest.mark.parametrize(("carrier", "rate"), [(5e9, 1), (60e9, 5), (77e9, 100)])
def test_slow_snapshots_of_a_still_room_show_its_walls_and_no_mover(rng, carrier, rate):
    frequencies, times_s = band(carrier), np.arange(16) / rate
    result = isac.sense_channel(noisy(rng, room(rng, frequencies, times_s)), frequencies, 1 / rate)
    assert not (movers(result) or result.tracks or is_warned(result))
    for each in result:
        assert [o.range_m for o in each.objects] == pytest.approx([1.9, 4.4, 7.3], abs=0.01)
    assert any("changes from map to map" in note for note in result.notes)


@pytest.mark.parametrize(("rate", "remove"), [(2, None), (5, "static"), (20, None)])
def test_a_walker_in_slow_snapshots_is_tracked_by_range_alone(rng, rate, remove):
    """The walker passes a wall that is 16 dB stronger, and the snapshots come a little unevenly."""
    frequencies, times_s = band(60e9), (np.arange(14) + 0.1 * rng.random(14)) / rate
    ranges_m = 4.1 + 0.7 * (times_s - times_s[4])
    channel = noisy(rng, room(rng, frequencies, times_s) + 3 * echo(frequencies, ranges_m))
    result = isac.sense_channel(channel, frequencies, times_s=times_s, remove=remove)
    found = movers(result)
    assert len(found) == len({each.time_s for each in found}) >= 13
    for each in found:
        assert each.velocity_mps is None
        assert each.range_m == pytest.approx(np.interp(each.time_s, times_s, ranges_m), abs=0.08)
    assert {track.id for track in result.tracks} == {1}
    assert result.tracks[-1].velocity_mps == pytest.approx(0.7, abs=0.15)
    fixed = {round(each.range_m) for each in result.objects if each.is_static}
    assert fixed == (set() if remove else {2, 4, 7})


def test_one_sweep_with_holes_shows_its_walls(rng):
    (sweep,) = noisy(rng, room(rng, band(60e9), np.zeros(1)))
    sweep[rng.random(64) < 0.3] = np.nan
    found = isac.sense_channel(sweep, band(60e9)).targets
    assert [each.range_m for each in found] == pytest.approx([1.9, 4.4, 7.3], abs=0.01)


def test_what_a_background_leaves_of_a_drifting_room_is_no_mover(rng):
    frequencies, times_s = band(60e9), np.arange(8) / 5
    channel = noisy(rng, room(rng, frequencies, times_s))
    assert not movers(isac.sense_channel(channel, frequencies, 0.2, background=channel[:4]))


def test_a_detector_of_your_own_is_told_that_nothing_helps_it(rng):
    channel = noisy(rng, room(rng, band(60e9), np.arange(2) / 5))
    result = isac.sense_channel(channel, band(60e9), 0.2, detector=Detector())
    assert any("your stages must tell movers" in note for note in result.notes)


def slow_frames(rng, symbols):
    """Five frames a second, of leakage, a wall, and a walker who sets off from 12 m at 1.2 m/s."""
    waveform = isac.Waveform(
        sample_rate=100e6, carrier=28e9, fft_len=64, active_subcarriers=52, cp_len=32
    )
    waveform = replace(waveform, symbols_per_frame=symbols, frame_period_s=0.2)
    sent = frames_of(waveform, grids(rng, waveform, 14))
    targets = [isac.PointTarget(30, gain_db=-10), isac.PointTarget(12, 1.2, gain_db=-15)]
    scene = isac.dsp.Scene(waveform, targets, leakage_db=0, noise_db=-30)
    return waveform, sent, scene.receive_frames(sent)


@pytest.mark.parametrize("symbols", [1, 16])
def test_slow_frames_give_the_walker_a_track_and_the_wall_none(rng, symbols):
    waveform, sent, received = slow_frames(rng, symbols)
    result = isac.sense(sent, received, waveform=waveform)
    assert {track.id for track in result.tracks} == {1}
    for each in [*movers(result), *result.tracks]:
        assert each.range_m == pytest.approx(12 + 1.2 * each.time_s, abs=0.4)
    assert sum(each.is_static and abs(each.range_m - 30) < 0.1 for each in result.objects) == 14


def test_the_blocks_track_no_wall_in_maps_of_one_symbol(rng):
    waveform, *signals = slow_frames(rng, 1)
    waveform = replace(waveform, frame_period_s=0)
    graph, store = gr.top_block(), blocks.message_debug()
    processor, detector = isac.range_doppler(waveform, remove="leakage"), isac.cfar_detector()
    for port, signal in enumerate(signals):
        graph.connect(blocks.vector_source_c(signal.ravel()), (processor, port))
    graph.connect(processor, detector)
    graph.msg_connect(detector, "targets", store, "store")
    graph.run()
    maps = [fields_of(store.get_message(k))["objects"] for k in range(store.num_messages())]
    assert len(maps) == 14
    assert all([o["is_static"] for o in each if o["range_m"] > 20] == [True] for each in maps)
    assert [o["range_m"] for o in maps[-1] if not o["is_static"]] == pytest.approx([15.1], abs=0.4)


@pytest.mark.parametrize(
    ("chirps", "period_s", "bursts", "missing"),
    [(64, 0.1, 4, 0), (64, 0.0256, 4, 20), (128, 1, 1, 0), (255, 1, 1, 0)],
)
def test_each_burst_of_chirps_is_one_map(rng, chirps, period_s, bursts, missing):
    frequencies = band(77e9)
    times_s = np.add.outer(period_s * np.arange(bursts), 2e-4 * np.arange(chirps)).ravel()[missing:]
    channel = 30 * echo(frequencies, 6.0) + echo(frequencies, 3 + 1.1 * times_s)
    result = isac.sense_channel(noisy(rng, channel), frequencies, times_s=times_s)
    assert len(result) == bursts and len(result[-1].power) == chirps
    assert [each.velocity_mps for each in movers(result)] == pytest.approx([1.1] * bursts, abs=0.02)


def test_bursts_that_come_quickly_enough_stay_in_one_map(rng):
    times_s = np.add.outer(1e-3 * np.arange(16), 1e-5 * np.arange(8)).ravel()
    channel = noisy(rng, echo(band(28e9), 3 + 1.1 * times_s))
    assert len(isac.sense_channel(channel, band(28e9), times_s=times_s)) == 1


@pytest.mark.parametrize("interval_s", [1e-3, 0.2])
@pytest.mark.parametrize("cause", ["phase", "gain", "delay"])
def test_snapshots_that_are_not_coherent_are_named(rng, cause, interval_s):
    frequencies, times_s = band(5e9), interval_s * np.arange(16)
    exponent = {"phase": 2j, "gain": 0.4, "delay": 2j * np.linspace(-1, 1, 64)}[cause]
    channel = room(rng, frequencies, times_s) + 5 * echo(frequencies, 3 + 0.7 * times_s)
    channel *= np.exp(exponent * rng.normal(size=(16, 1)))
    result = isac.sense_channel(noisy(rng, channel), frequencies, interval_s, max_targets=4)
    assert is_warned(result, f"{cause},")
    assert interval_s < 0.1 or not movers(result)


def test_a_flat_channel_with_a_random_phase_is_named_with_the_remedy(rng):
    channel = 30 * np.exp(2j * np.pi * rng.random((32, 1))) * np.ones(64)
    result = isac.sense_channel(noisy(rng, channel), band(2.4e9, 20e6), 0.01)
    assert is_warned(result, "phase,")
    assert any("coherent=False" in note for note in result.notes)


@pytest.mark.parametrize("bodies", [0, 1, 2, 12])
def test_no_scene_passes_for_incoherence_though_it_has_no_static_echo(rng, bodies):
    frequencies = band(60e9)
    for interval_s, unevenness in np.ndindex(4, 2):
        times_s = (np.arange(16) + unevenness * 0.7 * rng.random(16)) * 0.3 / 10**interval_s
        channel = np.zeros((16, 64), complex)
        for _ in range(bodies):  # each a rigid torso, and limbs that swing
            torso = rng.uniform(1, 8) + rng.normal() * times_s
            limbs = (torso + 0.2 * np.sin(6 * times_s + phase) for phase in range(3))
            channel += sum(echo(frequencies, each) for each in limbs) * 10
            channel += (echo(frequencies, torso) + echo(frequencies, torso + 0.4)) * 30
        options = {"times_s": times_s, "frames": 16, "max_targets": 1, "cfar_only": True}
        assert not is_warned(isac.sense_channel(noisy(rng, channel), frequencies, **options))
