"""Streams that users bring, and results that they take away."""

import csv
import json
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, isac, pdu
from harness import chain, collect, frame_tag, messages, run, running, stream, top_block, wait_until
from radar_echoes import SMALL, Target, assert_found, grids, scene

GAPPED = replace(SMALL, frame_period_s=2.5 * SMALL.frame_duration_s)
MOVER = Target(10.3, 12.0, 50)
COUNT = 3


def echoes(has_gaps=False, lead=0):
    rng = np.random.default_rng(0)
    pair = scene(rng, GAPPED, grids(rng, GAPPED, COUNT), [MOVER], numbers=range(COUNT))
    gap = has_gaps * (GAPPED.period_len - GAPPED.frame_len)
    return [np.pad(np.pad(x, [(0, 0), (0, gap)]).ravel(), (lead, 0)) for x in pair]


def radar(sent, received):
    """`sent` is a chain of blocks."""
    graph, processor, detector = top_block(), isac.range_doppler(GAPPED), isac.cfar_detector()
    graph.connect(*sent, processor, detector)
    graph.connect(received, (processor, 1))
    return graph, detector


def assert_times(graph, detector, max_items=None, numbers=range(COUNT)):
    store = collect(graph, detector, "targets")
    run(graph, max_items)
    reports = messages(store)
    middles = np.multiply(numbers, GAPPED.frame_period_s) + GAPPED.frame_duration_s / 2
    assert [report["time_s"] for report in reports] == pytest.approx(middles, abs=2e-7)
    for report in reports:
        assert_found(report["targets"], [MOVER])


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize(("lead", "max_items"), [(0, None), (0, 1000), (77, 1000)])
def test_untagged_files_give_the_right_times(has_gaps, lead, max_items, tmp_path):
    sources = []
    for name, x in zip("ab", echoes(has_gaps, lead), strict=True):
        x.astype(np.complex64).tofile(tmp_path / name)
        sources.append(blocks.file_source(8, str(tmp_path / name)))
    assert_times(*radar(sources[:1], sources[1]), max_items)


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("key", ["isac_frame", "packet_len"])
def test_a_stock_tagger_gives_the_right_times(has_gaps, key):
    sent, received = echoes(has_gaps)
    tagger = blocks.stream_to_tagged_stream(8, 1, len(sent) // COUNT, key)
    assert_times(*radar([stream(sent), tagger], stream(received)))


def test_tags_of_one_value_are_numbered_by_their_distance():
    sent, received = echoes(has_gaps=True)
    tags = [frame_tag(k * GAPPED.period_len, 0) for k in (0, 2)]
    assert_times(*radar([stream(sent, tags)], stream(received)), numbers=[0, 2])


class frame_numbers(isac.FrameReader):
    def __init__(self):
        super().__init__(GAPPED.frame_len, True, period_len=GAPPED.period_len)
        self.numbers = []

    def read_frames(self, index, frames, outputs):
        self.numbers += range(index, index + len(frames[0]))
        return 0


def swap(graph, old, new, reader):
    graph.lock()
    graph.disconnect(old, reader)
    graph.connect(new, reader)
    graph.unlock()
    wait_until(lambda: new.nitems_written(0))


@pytest.mark.parametrize(("tagged", "expected"), [((1, 2), [8, 9]), ((), [1, 2])])
def test_after_an_unlock_the_rest_of_a_frame_or_an_untagged_source_costs_one_frame(
    tagged, expected
):
    x, length, reader = echoes()[0], GAPPED.frame_len, frame_numbers()
    before = stream(x[:length], [frame_tag(0, 6)], repeat=True)
    after = stream(x, [frame_tag(k * length, 7 + k) for k in tagged])
    with running(chain(before, reader)) as graph:
        wait_until(lambda: reader.numbers)
        swap(graph, before, after, reader)
        wait_until(lambda: reader.position == len(x) == after.nitems_written(0))
    assert reader.numbers[-2:] == expected and 0 not in reader.numbers


@pytest.mark.parametrize("values", [(6, 7, 8), (0, 0, 0), (GAPPED.frame_len,) * 3])
def test_the_count_goes_on_over_unlocks_in_the_middle_of_a_frame(values):
    x, length, reader = echoes(has_gaps=True)[0], GAPPED.period_len, frame_numbers()
    first = stream(x[: 2 * length], [frame_tag(k * length, values[k]) for k in range(2)], True)
    silent, last = (
        stream(np.zeros(99), repeat=True),
        stream(x[9:], [frame_tag(length - 9, values[2])]),
    )
    with running(chain(first, reader)) as graph:
        wait_until(lambda: len(reader.numbers) > 1)
        swap(graph, first, silent, reader)
        count = len(reader.numbers)
        swap(graph, silent, last, reader)
        wait_until(lambda: reader.position == len(x) - 9)
    (number,) = reader.numbers[count:]
    assert number == 8 if values[0] == 6 else number > reader.numbers[count - 1]


@pytest.mark.parametrize("shift", [0, 1])
def test_inputs_that_are_out_of_step_are_reported(shift):
    pair = [
        stream(x, [frame_tag(k * GAPPED.frame_len, k + side * shift) for k in range(COUNT)])
        for side, x in enumerate(echoes())
    ]
    processor, warnings = isac.range_doppler(GAPPED), []
    processor.warn_once = warnings.append
    graph = chain(pair[0], processor, blocks.null_sink(4))
    graph.connect(pair[1], (processor, 1))
    run(graph)
    assert any("out of step" in warning for warning in warnings) == bool(shift)


@pytest.mark.parametrize("constellation", ["qpsk", "64qam"])
@pytest.mark.parametrize(("symbols", "max_items"), [(3, None), (61, None), (61, 100)])
def test_streamed_bytes_are_sent_like_a_payload(constellation, symbols, max_items):
    waveform = isac.Waveform(fft_len=64, active_subcarriers=47, cp_len=8, symbols_per_frame=symbols)
    bits = 47 * symbols * {"qpsk": 2, "64qam": 6}[constellation]  # no whole number of bytes
    data = np.random.default_rng(1).bytes(int(5.5 * bits / 8))
    streamed, fixed = blocks.vector_sink_c(), blocks.vector_sink_c()
    source = isac.ofdm_source(waveform, constellation)
    run(chain(blocks.vector_source_b(list(data)), source, streamed), max_items)
    run(chain(isac.ofdm_source(waveform, constellation, payload=data, frames=5), fixed))
    assert len(streamed.data()) == 5 * waveform.frame_len
    assert streamed.data() == fixed.data()


@pytest.mark.parametrize(("suffix", "port"), [("csv", "targets"), ("jsonl", "map")])
def test_the_sink_writes_every_detection(suffix, port, tmp_path):
    path, (sent, received) = tmp_path / f"found.{suffix}", echoes()
    path.write_text("an older file\n")
    graph, detector = radar([stream(sent)], stream(received))
    graph.msg_connect(detector, port, isac.detection_sink(path), "targets")
    run(graph)
    lines = path.read_text().splitlines()
    rows = list(csv.DictReader(lines) if suffix == "csv" else map(json.loads, lines))
    times = [(k + 0.2) * GAPPED.frame_period_s for k in range(COUNT)]
    assert [float(row["time_s"]) for row in rows] == pytest.approx(times, abs=2e-7)
    for row in rows:
        assert_found([{key: float(value) for key, value in row.items()}], [MOVER])


@pytest.mark.parametrize(("name", "cause"), [("a.txt", "must end in"), ("no/a.csv", "no folder")])
def test_the_sink_names_a_bad_path(name, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        isac.detection_sink(tmp_path / name)


def test_maps_pass_a_stock_pdu_block_and_targets_are_explained():
    waveform, graph = isac.Waveform(), gr.top_block()
    source, processor = isac.ofdm_source(waveform, frames=1), isac.range_doppler(waveform)
    detector, sink = isac.cfar_detector(), blocks.vector_sink_f()
    graph.connect(source, processor, detector)
    graph.connect(source, isac.scene_simulator(waveform, [(9, 9, -30)], None, -40), (processor, 1))
    streamer = pdu.pdu_to_tagged_stream(gr.types.float_t, "packet_len")
    graph.msg_connect(detector, "map", streamer, "pdus")
    graph.connect(streamer, sink)
    with running(graph):
        wait_until(lambda: sink.nitems_read(0) > 2**15)
    assert np.array_equal(sink.data(), detector.latest().power.ravel())

    warnings = []
    detector.warn_once = warnings.append
    graph.msg_connect(detector, "targets", pdu.pdu_set(pmt.PMT_T, pmt.PMT_T), "pdus")
    assert len(warnings) == 1 and "dictionaries, not PDUs" in warnings[0]
