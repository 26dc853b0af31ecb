"""range_doppler and cfar_detector in running flowgraphs."""

import threading
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, isac
from gnuradio.isac.dsp.radar import RadarMap
from gnuradio.isac.figures.canvas import new_figure
from gnuradio.isac.figures.radar_map import draw_map
from harness import (
    collect,
    correction_tag,
    frame_tag,
    make_tag,
    messages,
    run,
    running,
    stream,
    wait_until,
)
from radar_echoes import SMALL, C, Target, assert_found, grids, scene

MOVERS = [Target(10.3, 12.0, 45), Target(27.9, -25.0, 30)]
WALL = Target(18.4, 0, 45)
SLOW = replace(SMALL, carrier=28e9, symbols_per_frame=8, frame_period_s=1e-3)


def frames(targets, numbers=(0,), waveform=SMALL, seed=3):
    """The targets' SNRs are those of one frame."""
    rng, gain_db = np.random.default_rng(seed), 10 * np.log10(len(numbers))
    targets = [target._replace(snr_db=target.snr_db + gain_db) for target in targets]
    return scene(rng, waveform, grids(rng, waveform, len(numbers)), targets, numbers=numbers)


def flowgraph(sent, received, numbers, radar, detector, received_tags=(), repeat=False):
    graph = gr.top_block()
    tags = [frame_tag(k * sent.shape[1], number) for k, number in enumerate(numbers)]
    graph.connect(stream(sent, tags, repeat), radar, detector)
    graph.connect(stream(received, received_tags, repeat), (radar, 1))
    return graph


def through(sent, received, numbers, radar, received_tags=()):
    detector = isac.cfar_detector()
    graph = flowgraph(sent, received, numbers, radar, detector, received_tags)
    store = collect(graph, detector, "targets")
    run(graph)
    assert (radar.error, detector.error) == (None, None)
    return messages(store)


def test_every_frame_of_a_finite_stream_gives_its_targets():
    numbers = [*range(40), 50, 90]
    reports = through(*frames(MOVERS, numbers), numbers, isac.range_doppler(SMALL))
    assert [report["frame"] for report in reports] == numbers
    for report in reports:
        middle = (report["frame"] + 0.5) * SMALL.frame_duration_s
        assert report["time_s"] == pytest.approx(middle, abs=2e-7)
        assert_found(report["targets"], MOVERS)


@pytest.mark.parametrize("scheme", ["ofdm", "otfs"])
def test_the_whole_chain_with_the_default_waveform(scheme):
    waveform, graph = isac.Waveform(scheme=scheme), gr.top_block()
    source = isac.link_transmitter(waveform, frames=2)
    echoes = isac.scene_simulator(waveform, [(10.3, 12, -40), (55.5, -25, -60)], 0, -50)
    radar, detector = isac.range_doppler(waveform), isac.cfar_detector()
    assert detector.latest() is None
    graph.connect(source, radar, detector)
    graph.connect(source, echoes, (radar, 1))
    run(graph)
    assert detector.latest().frame == 1
    assert_found(detector.latest().targets, [Target(10.3, 12, 0), Target(55.5, -25, 0)])


def test_maps_of_several_frames_keep_the_holes_in_time():
    numbers, person = (
        [0, 1, 2, 3, 4, 6, 7, 8, 9, 11, 12, 13, 14, *range(40, 48)],
        Target(5, 1.4, 27),
    )
    sent, received = frames([person, WALL], numbers, SLOW)
    received[2, 500], received[-8] = np.nan, 0
    reports = through(sent, received, numbers, isac.range_doppler(SLOW, frames=8))
    assert [report["frame"] for report in reports] == [0, 8, 40]
    for report in reports:
        assert_found(report["targets"], [person], velocity_mps=0.03)


@pytest.mark.parametrize("port", [0, 1])
@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_a_bad_frame_spoils_only_itself(port, value):
    signals = frames(MOVERS, range(3))
    signals[port][1] = value
    reports = through(*signals, range(3), isac.range_doppler(SMALL))
    assert [len(report["targets"]) for report in reports] == [2, 0, 2]


def test_a_correction_holds_from_its_frame_on_and_a_bad_one_is_ignored():
    delay = 2 * 3.0 / C
    factors = np.exp(2j * np.pi * SMALL.frequencies * delay).astype(np.complex64)
    tags = [
        correction_tag(2 * SMALL.frame_len, factors),
        correction_tag(3 * SMALL.frame_len, np.ones(2, np.complex64)),
        correction_tag(3 * SMALL.frame_len + 1, np.ones(200, np.complex64)),
        correction_tag(4 * SMALL.frame_len, "nonsense"),
    ]
    reports = through(*frames(MOVERS[:1], range(5)), range(5), isac.range_doppler(SMALL), tags)
    ranges = [report["targets"][0]["range_m"] for report in reports]
    assert ranges == pytest.approx([10.3, 10.3, 7.3, 7.3, 10.3], abs=0.03)


def test_a_background_is_learnt_and_can_be_given_again():
    radar = isac.range_doppler(SMALL, remove="nothing", learn_background=True)
    through(*frames([WALL], range(4)), range(4), radar)
    newcomer = Target(WALL.range_m + 1, 0, 30)
    later = isac.range_doppler(SMALL, remove="nothing", background=radar.background())
    (report,) = through(*frames([WALL, newcomer], seed=4), [0], later)
    assert_found(report["targets"], [newcomer])


def test_settings_change_while_running():
    radar, detector = isac.range_doppler(SMALL), isac.cfar_detector()

    def count():
        return len(detector.latest().targets) if detector.latest() else 0

    with running(flowgraph(*frames([*MOVERS, WALL]), [0], radar, detector, repeat=True)):
        wait_until(lambda: count() == 2)
        radar.set_remove("leakage")
        radar.set_window("hann")
        radar.set_filter("reciprocal")
        detector.set_method("cell_averaging")
        wait_until(lambda: count() == 3)
        detector.set_max_targets(1)
        wait_until(lambda: count() == 1)


def test_the_clean_up_is_reported_and_can_be_switched_while_running():
    sent, received = frames([Target(0.1, 0, 85), *MOVERS])
    radar, detector = isac.range_doppler(SMALL), isac.cfar_detector()
    graph = flowgraph(sent, received + 0.02 * received.conj(), [0], radar, detector, repeat=True)
    store = collect(graph, detector, "targets")
    with running(graph):
        wait_until(store.num_messages)
        radar.set_clean_up(False)
        wait_until(lambda: detector.latest().clean_up is None)
    first = messages(store)[0]
    assert first["clean_up"]["image_dbc"] == pytest.approx(20 * np.log10(0.02), abs=0.5)
    assert_found(first["targets"], MOVERS)


@pytest.mark.parametrize("max_velocity_mps", [None, 100])  # which sums two symbols in a row
def test_the_fused_path_for_plain_maps_gives_the_same(max_velocity_mps):
    signals, numbers = frames(MOVERS, range(3)), range(3)
    settings = {"clean_up": False, "max_velocity_mps": max_velocity_mps}
    fused, stepwise = (
        through(*signals, numbers, isac.range_doppler(SMALL, window=window, **settings))
        for window in ("hamming", "auto")
    )
    assert fused == stepwise
    assert_found(fused[-1]["targets"], MOVERS)


def test_a_slow_detector_holds_the_processor_back():
    gate = threading.Event()

    class stalled(isac.cfar_detector):
        def process(self, inputs, outputs):
            gate.wait()
            return super().process(inputs, outputs)

    radar, detector = isac.range_doppler(SMALL), stalled()
    with running(flowgraph(*frames(MOVERS), [0], radar, detector, repeat=True)):
        try:
            room = radar.min_output_buffer(0)
            wait_until(lambda: radar.nitems_written(0) > room - 2 * radar.output_len)
            assert radar.nitems_written(0) < 2 * room
        finally:
            gate.set()
        wait_until(lambda: detector.nitems_read(0) > 2 * room)


@pytest.mark.parametrize("targets", [[], MOVERS])
def test_the_map_message_rebuilds_the_map_for_drawing(targets):
    detector = isac.cfar_detector()
    graph = flowgraph(*frames(targets), [0], isac.range_doppler(SMALL), detector)
    store = collect(graph, detector, "map")
    run(graph)
    result = RadarMap.from_pdu(*messages(store)[0])
    assert result.targets == detector.latest().targets
    assert np.median(result.power) == pytest.approx(np.log(2), rel=0.1)
    axes = new_figure().add_subplot()
    draw_map(axes, result)
    marks = [(target.range_m, target.velocity_mps) for target in targets]
    np.testing.assert_allclose(
        axes.collections[0].get_offsets(), np.reshape(marks, (-1, 2)), atol=0.5
    )


def test_input_that_is_no_map_is_ignored():
    tag = make_tag(5, "isac_map", pmt.intern('{"version": 99}'))
    graph, detector = gr.top_block(), isac.cfar_detector()
    graph.connect(blocks.vector_source_f([1.0] * 10_000, False, 1, [tag]), detector)
    run(graph)
    assert (detector.latest(), detector.error) == (None, None)


def test_the_limits_are_those_of_the_waveform():
    limits = isac.range_doppler(isac.Waveform()).limits()
    assert limits.prefix_range_m == pytest.approx(128 / 245.76e6 * C / 2)
    assert limits.max_velocity_mps == pytest.approx(C / 28e9 / 4 * 245.76e6 / 1152)
    assert "78.07 m" in str(limits)
    assert "±571 m/s; faster targets alias" in str(limits)


@pytest.mark.parametrize(
    "setting",
    [
        {"waveform": None},
        {"filter": "wiener"},
        {"regularisation": 0},
        {"window": "kaiser"},
        {"remove": True},
        {"frames": 0},
        {"frames": 10**7},
        {"max_range_m": 1e4},
        {"max_range_m": -1},
        {"max_velocity_mps": 1e4},
        {"oversampling": 1.5},
        {"background": [1, 2]},
        {"clean_up": "yes"},
    ],
    ids=str,
)
def test_a_bad_setting_of_the_processor_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        isac.range_doppler(**{"waveform": SMALL, **setting})


@pytest.mark.parametrize("setting", [{"pfa": 0}, {"pfa": 1}, {"method": "go"}, {"max_targets": 0}])
def test_a_bad_setting_of_the_detector_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        isac.cfar_detector(**setting)
