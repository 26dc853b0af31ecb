"""Scans and transmitters in turn, in flowgraphs and in recordings."""

import json
from dataclasses import replace

import numpy as np
import pmt
import pytest
from beam_patterns import CODEBOOK, array_factor
from command_line import result_of
from gnuradio import blocks, gr, isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp.radar import RadarMap
from harness import collect, frame_tag, make_tag, run, stream
from people_trials import Tally, stroller
from radar_echoes import C
from scan_trials import BURSTS, SCHEDULE, scans

TARGETS = [(6, 2, -30, 0, -23), (11, -3, -40, 0, 37)]
SCAN_LEN = 19 * 20


def radar_behind(graph, sent, received, beams, waveform=BURSTS, **options):
    processor, detector = isac.range_doppler(waveform, beams=beams, **options), isac.cfar_detector()
    for port, source in enumerate([sent, *received]):
        graph.connect(source, (processor, port))
    graph.connect(processor, detector)
    return processor, collect(graph, detector, "map")


def maps_of(store):
    pdus = (pmt.to_python(store.get_message(k)) for k in range(store.num_messages()))
    return [RadarMap.from_pdu(*each) for each in pdus]


def simulated(graph, count, beams, waveform=BURSTS, targets=TARGETS, user_beam=None, **options):
    scheduler = isac.beam_scheduler(waveform, beams, user_beam=user_beam)
    scene = isac.scene_simulator(waveform, targets, impairments="x410", beams=beams, **options)
    graph.connect(isac.ofdm_source(waveform, frames=count, fill_gaps=False), scheduler, scene)
    return scheduler, scene


def check(result, targets=TARGETS):
    found = [(each.range_m, each.velocity_mps, each.azimuth_deg) for each in result.objects]
    true = [(t[0] + t[1] * result.time_s, t[1], t[4]) for t in targets]
    assert np.shape(found) == np.shape(true), found
    assert np.all(np.abs(np.subtract(found, true)) < [0.05, 0.1, 0.5]), found


FAST = replace(BURSTS, frame_period_s=2e-5)


@pytest.mark.parametrize(
    ("waveform", "beams", "frames"),
    [
        (BURSTS, SCHEDULE, SCAN_LEN),
        (BURSTS, replace(SCHEDULE, settling_s=1e-3, user_bursts=0), 19 * 17),
        (FAST, replace(SCHEDULE, dwell=1, user_bursts=1), 38 * 16),
    ],
    ids=["dwells", "settling", "interleaved"],
)
def test_each_scan_is_a_map_with_azimuths(waveform, beams, frames):
    graph = gr.top_block()
    sent, received = simulated(graph, 2 * frames, beams, waveform, user_beam=3)
    store = radar_behind(graph, sent, [received], beams, waveform, frames=frames)[1]
    run(graph)
    maps = maps_of(store)
    middles = (np.array([0.5, 1.5]) * frames - beams.user_bursts / 2) / waveform.frame_rate
    np.testing.assert_allclose(
        [each.time_s for each in maps], middles, atol=1 / waveform.frame_rate
    )
    for result in maps:
        check(result)
        assert result.range_azimuth.shape == (19, len(result.ranges_m))


def test_periods_that_the_radio_skips_and_frames_that_it_loses_cost_only_those():
    bursts = np.delete(np.arange(2 * SCAN_LEN), [80, 81, 87, *range(140, 160), 330])
    periods = bursts + 3 * (bursts > 86) + 50 * (bursts > 400)
    sent = dsp.ofdm_modulate(BURSTS, np.exp(2j * np.pi * np.random.default_rng(0).random((4, 102))))
    scene, tags, received = dsp.Scene(BURSTS, TARGETS, impairments="x410", beams=SCHEDULE), [], []
    for k, (burst, period) in enumerate(zip(bursts.tolist(), periods.tolist(), strict=True)):
        scene.steer(period, beam := burst // 20 % 19, beam)
        received.append(scene.receive(sent.ravel(), period * BURSTS.period_len))
        at = k * BURSTS.frame_len
        tags += [frame_tag(at, period), make_tag(at, "isac_beam", pmt.to_pmt((beam, beam, burst)))]
    graph, x = gr.top_block(), stream(np.tile(sent.ravel(), len(bursts)), tags)
    store = radar_behind(graph, x, [stream(np.ravel(received))], SCHEDULE, max_velocity_mps=5)[1]
    run(graph)
    first, second = maps_of(store)
    assert (len(first.azimuths_deg), len(second.azimuths_deg)) == (18, 19)
    for result in first, second:
        found = [each.azimuth_deg for each in result.objects]
        np.testing.assert_allclose(found, [-23, 37], atol=0.5)


def test_four_by_four_antennas_are_calibrated_and_resolve_two_movers_in_one_cell():
    half_m, waveform = C / BURSTS.carrier / 2, replace(BURSTS, frame_period_s=1e-4)
    antennas = {"antennas_m": half_m * np.arange(4)}
    beams = isac.BeamSchedule(isac.Codebook.of_antennas(half_m * np.arange(0, 16, 4), 28e9))
    movers = [(6, 5, -35, 0, 12), (6, 5, -35, 1, 21)]
    graph = gr.top_block()
    targets = [*movers, (14, 0, -20, 0, -10)]
    sent, scene = simulated(graph, 3 * 128, beams, waveform, targets, **antennas)
    received = [(scene, port) for port in range(4)]
    options = {"frames": 128, "reflector": (14, -10), "max_velocity_mps": 6, **antennas}
    processor, store = radar_behind(graph, sent, received, beams, waveform, **options)
    run(graph)
    last = maps_of(store)[-1]
    check(replace(last, objects=sorted(last.objects, key=lambda each: each.azimuth_deg)), movers)
    assert len(processor.leakage_phases_deg()) == 16


def test_a_background_and_a_reflector_are_taken_in_their_own_beams():
    graph, wall, reflector = gr.top_block(), (9, 0, -20, 0, -30), (9.2, 0, -40, 0, 20)
    sent, scene = simulated(graph, SCAN_LEN, SCHEDULE, targets=[wall])
    processor = radar_behind(graph, sent, [scene], SCHEDULE, learn_background=True)[0]
    run(graph)
    background = processor.background()
    levels = np.abs(background @ np.exp(4j * np.pi * 9 * BURSTS.frequencies / C)) / 102
    np.testing.assert_allclose(
        levels, np.abs(array_factor(-30, np.arange(-45, 46, 5))) ** 2 / 10, atol=4e-3
    )

    graph, probe = gr.top_block(), isac.reflector_probe(9.2, background=background)
    sent, scene = simulated(graph, SCAN_LEN, SCHEDULE, targets=[wall, reflector])
    graph.connect(radar_behind(graph, sent, [scene], SCHEDULE)[0], probe)
    run(graph)
    assert probe.result()["looks"] == 16 and probe.result()["range_error_m"] < 0.03


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder, graph = tmp_path_factory.mktemp("scan"), gr.top_block()
    for name, source in zip(
        ("sent", "received"), simulated(graph, SCAN_LEN, SCHEDULE, user_beam=3), strict=True
    ):
        graph.connect(source, isac.recording_sink(folder / name, BURSTS, beams=SCHEDULE))
    run(graph)
    return folder / "sent.sigmf-meta", folder / "received.sigmf-meta"


def test_a_recording_stores_its_schedule_and_each_frames_beams(recorded, tmp_path):
    assert isac.open_recording(recorded[1]).beams == SCHEDULE
    document = json.loads(recorded[1].read_text())
    assert document["global"]["core:extensions"][0]["version"] == "1.2.0"
    assert [each["isac:rx_beam"] for each in document["captures"][14:22]] == [0, 0, *[3] * 4, 1, 1]
    check(isac.sense(*recorded, remove="static")[0])
    result = result_of("sense", *recorded, "--plot", tmp_path / "scan.png")
    np.testing.assert_allclose([t["azimuth_deg"] for t in result["objects"]], [-23, 37], atol=0.5)


def test_a_recording_plays_with_its_beams_lap_after_lap(recorded):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    sources = [isac.recording_source(path, repeat=True) for path in recorded]
    heads = [blocks.head(8, 2 * SCAN_LEN * BURSTS.frame_len) for _ in sources]
    for pair in zip(sources, heads, strict=True):
        graph.connect(*pair)
    graph.connect(heads[0], sink)
    store = radar_behind(graph, heads[0], heads[1:], SCHEDULE)[1]
    run(graph)
    tags = [pmt.to_python(tag.value) for tag in sink.tags() if str(tag.key) == "isac_beam"]
    expected = SCHEDULE.beams(BURSTS, range(2 * SCAN_LEN), user_beam=3).tolist()
    assert tags == [(*pair, burst) for burst, pair in enumerate(expected)]
    assert [len(each.objects) for each in maps_of(store)] == [2, 2]


def test_arrays_take_their_schedule_as_an_option_or_into_a_recording(tmp_path):
    phases = np.random.default_rng(0).random((SCAN_LEN, 4, 102))
    sent = dsp.ofdm_modulate(BURSTS, np.exp(2j * np.pi * phases)).reshape(SCAN_LEN, -1)
    received = dsp.Scene(BURSTS, TARGETS, noise_db=-40, beams=SCHEDULE).receive_frames(sent)
    check(isac.sense(sent, received, waveform=BURSTS, beams=SCHEDULE)[0])
    path = isac.write_recording(tmp_path / "received", received, BURSTS, beams=SCHEDULE)
    check(isac.sense(sent, path, waveform=BURSTS)[0])


def test_three_walkers_are_tracked_five_times_a_second_to_within_half_a_metre():
    rng, tally, tracker = np.random.default_rng(1000), Tally(), dsp.radar.Tracker()
    walkers, detector = [stroller(rng, 45) for _ in range(3)], dsp.radar.Detector()
    for index, scan in enumerate(scans(walkers, 1000, 26)):
        tracks = tracker.update(detector.detect(scan))
        if index >= 5:
            tally.add_tracks(walkers, scan.time_s, tracks)
    assert 1 / SCHEDULE.period_s(BURSTS) > 5
    assert np.quantile(tally.errors, 0.95) < 0.5 and tally.missed < 0.1 and tally.false < 0.05


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"frames": 2 * SCAN_LEN}, "a map is one scan of 380 frames"),
        ({"antennas_m": (0, 0.005)}, "one receive chain"),
        ({"beams": CODEBOOK}, "beams must be a BeamSchedule"),
        ({"beams": replace(SCHEDULE, dwell=2)}, "at least 4 velocities"),
        ({"beams": isac.BeamSchedule(isac.Codebook.of_antennas([0, 1], 28e9))}, "frames to 16"),
    ],
)
def test_bad_settings_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        isac.range_doppler(BURSTS, **{"beams": SCHEDULE, **options})
