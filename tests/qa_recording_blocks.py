"""The recording sink and source, and recordings that end badly."""

import json
import signal
import subprocess
import sys

import numpy as np
import pmt
import pytest
from command_line import result_of
from gnuradio import blocks, gr, isac
from gnuradio.isac.io.recordings import RecordingWriter, open_recording
from gnuradio.isac.io.sigmf_writer import LiveWriter
from harness import (
    PATIENCE_S,
    chain,
    collect,
    complex_noise,
    correction_tag,
    frame_tag,
    frame_tags,
    messages,
    run,
    stream,
    wait_until,
)
from recording_files import GAPPED, SMALL, assert_valid_sigmf


def record(path, waveform, samples, tags=(), max_items=None):
    sink = isac.recording_sink(path, waveform)
    run(chain(stream(samples, tags), sink), max_items)
    assert sink.error is None


def play(path, count=10**9, max_items=None, **options):
    sink = blocks.vector_sink_c()
    head = blocks.head(gr.sizeof_gr_complex, count)
    run(chain(isac.recording_source(path, **options), head, sink), max_items)
    return sink


def captures(path):
    return json.loads(path.with_suffix(".sigmf-meta").read_text())["captures"]


@pytest.mark.parametrize("max_items", [7, None])
def test_samples_and_whole_frames_come_back(tmp_path, max_items):
    # Frames of 20 every 30: two with their gap, one after lost frames, one cut short by the next,
    # a stretch with no tags, and one cut short by the end.
    x = complex_noise(np.random.default_rng(1), 260)
    marks = [(5, 0), (35, 1), (55, 7), (85, 8), (95, 9), (200, 20), (250, 21)]
    record(tmp_path / "take", GAPPED, x, [frame_tag(*mark) for mark in marks], max_items)
    played = play(tmp_path / "take", max_items=max_items)
    assert np.array_equal(played.data(), x)
    assert frame_tags(played) == [(5, 0), (35, 1), (55, 7), (95, 9), (200, 20)]
    assert_valid_sigmf(tmp_path / "take")


def test_only_a_gap_starts_a_capture(tmp_path):
    numbers = [*range(50), *range(53, 60)]
    tags = [frame_tag(20 * k, number) for k, number in enumerate(numbers)]
    record(tmp_path / "take", SMALL, np.ones(20 * len(numbers)), tags, max_items=33)
    found = [(c["core:sample_start"], c["core:global_index"]) for c in captures(tmp_path / "take")]
    assert found == [(0, 0), (1000, 1060)]


def test_a_pair_is_recorded_side_by_side(tmp_path):
    source = isac.ofdm_source(GAPPED, frames=400, fill_gaps=False)
    scene, heard = isac.scene_simulator(GAPPED, leakage_db=-6), blocks.vector_sink_c()
    graph = chain(source, scene, isac.recording_sink(tmp_path / "received", GAPPED))
    graph.connect(source, isac.recording_sink(tmp_path / "reference", GAPPED))
    graph.connect(scene, heard)
    run(graph)
    reference, received = (open_recording(tmp_path / name) for name in ("reference", "received"))
    assert reference.frames() == received.frames() == [(20 * n, n) for n in range(400)]
    assert np.array_equal(received.read(), heard.data())
    assert received.waveform == GAPPED


def test_a_calibrated_pair_with_lost_frames_gives_the_right_range(tmp_path):
    waveform = isac.Waveform(fft_len=256, active_subcarriers=200, cp_len=64, symbols_per_frame=32)
    source = isac.ofdm_source(waveform, frames=3)
    cable_m, target = 6.0, isac.PointTarget(range_m=26.0, velocity_mps=800.0)
    scene = isac.scene_simulator(waveform, [target], noise_db=-20)
    sent, heard = blocks.vector_sink_c(), blocks.vector_sink_c()
    graph = chain(source, scene, heard)
    graph.connect(source, sent)
    run(graph)
    kept = np.r_[: waveform.frame_len, 2 * waveform.frame_len : 3 * waveform.frame_len]
    tags = [frame_tag(0, 0), frame_tag(waveform.frame_len, 2)]
    advance = np.exp(2j * np.pi * waveform.frequencies * 2 * cable_m / 299_792_458)
    record(tmp_path / "tx", waveform, np.array(sent.data())[kept], tags)
    tags.append(correction_tag(0, advance.astype(np.complex64)))
    record(tmp_path / "rx", waveform, np.array(heard.data())[kept], tags)

    radar, detector = isac.range_doppler(waveform), isac.cfar_detector()
    graph = chain(isac.recording_source(tmp_path / "tx", waveform=waveform), radar, detector)
    graph.connect(isac.recording_source(tmp_path / "rx"), (radar, 1))
    store = collect(graph, detector, "targets")
    run(graph)
    played = [(m["frame"], m["targets"][0]["range_m"]) for m in messages(store)]
    assert played == [(0, pytest.approx(20, abs=0.1)), (2, pytest.approx(20, abs=0.15))]
    sensed = result_of("sense", tmp_path / "tx", tmp_path / "rx")["targets"]
    (found,) = sensed  # one map of both
    assert found["range_m"] == pytest.approx(20, abs=0.15)
    assert found["velocity_mps"] == pytest.approx(800, abs=5)


def test_corrections_come_back_and_stay_out_of_the_metadata(tmp_path):
    factors = complex_noise(np.random.default_rng(2), 200, 6)
    factors[51] = factors[50]
    tags = [frame_tag(20 * n, n) for n in range(200)]
    tags += [correction_tag(20 * n, factors[n]) for n in range(1, 200)]
    tags += [correction_tag(0, "not a vector"), correction_tag(3, factors[0, :5])]
    record(tmp_path / "take", SMALL, np.ones(4000), tags, max_items=70)
    assert (tmp_path / "take.sigmf-meta").stat().st_size < 1000
    assert_valid_sigmf(tmp_path / "take")

    recording = open_recording(tmp_path / "take")
    assert recording.correction(19) is None
    assert np.array_equal([recording.correction(20 * n + 3) for n in range(1, 200)], factors[1:])
    played = play(tmp_path / "take", max_items=70).tags()
    found = {t.offset: pmt.to_python(t.value) for t in played if str(t.key) == "isac_correction"}
    assert sorted(found) == [20 * n for n in range(1, 200) if n != 51]
    assert all(np.array_equal(value, factors[offset // 20]) for offset, value in found.items())

    (tmp_path / "take.isac-corrections").unlink()
    with pytest.raises(ValueError, match=r"take\.isac-corrections"):
        open_recording(tmp_path / "take")


def test_repeating_goes_on_counting(tmp_path):
    record(tmp_path / "take", SMALL, np.arange(40), [frame_tag(0, 3), frame_tag(20, 5)])
    played = play(tmp_path / "take", 100, repeat=True)
    assert np.array_equal(played.data(), np.arange(100) % 40)
    assert frame_tags(played) == [(0, 3), (20, 5), (40, 6), (60, 8), (80, 9)]


def test_a_restart_appends_and_a_new_sink_replaces(tmp_path):
    source, sink = stream(np.ones(10)), isac.recording_sink(tmp_path / "take", SMALL)
    graph = chain(source, sink)
    run(graph)
    source.rewind()
    run(graph)
    assert len(open_recording(tmp_path / "take")) == 20
    record(tmp_path / "take", SMALL, np.ones(3))
    assert len(open_recording(tmp_path / "take")) == 3


def test_a_sink_spares_the_file_being_played(tmp_path):
    with RecordingWriter(tmp_path / "take", SMALL) as writer:
        writer.write(np.ones(50))
    sink = isac.recording_sink(tmp_path / "take", SMALL)
    run(chain(isac.recording_source(tmp_path / "take"), blocks.multiply_const_cc(2), sink))
    assert "will not overwrite" in str(sink.error)
    assert np.array_equal(open_recording(tmp_path / "take").read(), np.ones(50))


def test_bad_parameters_are_named(tmp_path):
    record(tmp_path / "take", SMALL, np.ones(3))
    for make, cause in [
        (lambda: isac.recording_sink("", SMALL), "path"),
        (lambda: isac.recording_sink(tmp_path / "absent" / "take", SMALL), "no folder"),
        (lambda: isac.recording_sink(tmp_path / "take", None), "waveform"),
        (lambda: isac.recording_source(None), "path"),
        (lambda: isac.recording_source(tmp_path / "absent"), "no such file"),
        (lambda: isac.recording_source(tmp_path / "take", channel=1), "channel"),
        (lambda: isac.recording_source(tmp_path / "take", format="mp3"), "format"),
        (lambda: isac.recording_source(tmp_path / "take", repeat="no"), "repeat"),
        (lambda: isac.recording_source(tmp_path / "take", waveform=GAPPED), "frame_period_s"),
    ]:
        with pytest.raises(ValueError, match=cause):
            make()


def test_the_metadata_is_valid_after_every_write(tmp_path):
    writer = LiveWriter(tmp_path / "take", GAPPED)
    writer.open()
    for n in range(300):  # enough captures to cross pages, and to outgrow the blank space twice
        writer.write(np.full(20, n), n)
        assert len(captures(tmp_path / "take")) == n + 1
    assert open_recording(tmp_path / "take").frames() == [(20 * n, n) for n in range(300)]
    assert_valid_sigmf(tmp_path / "take")


RECORDER = """
import resource, sys
from gnuradio import gr, isac
from gnuradio.isac.io.sigmf_writer import LiveWriter

def limit_then_open(writer, open=LiveWriter.open):  # not sooner: GNU Radio's buffers are files too
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[3]),) * 2)
    open(writer)

LiveWriter.open = limit_then_open
waveform = isac.Waveform(**eval(sys.argv[4]))
graph, sink = gr.top_block(), isac.recording_sink(sys.argv[1], waveform)
graph.connect(isac.ofdm_source(waveform, frames=int(sys.argv[2]), fill_gaps=False), sink)
graph.run()
print(repr(sink.error))
"""


def recorder(path, frames, max_file_size):
    arguments = [path, frames, max_file_size, GAPPED.to_dict()]
    command = [sys.executable, "-c", RECORDER, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def assert_starts_like_the_stream(path):
    recording = open_recording(path)
    count = len(recording) // 20
    assert recording.frames() == [(20 * n, n) for n in range(count)]
    sent = blocks.vector_sink_c()
    run(chain(isac.ofdm_source(GAPPED, frames=count, fill_gaps=False), sent))
    assert np.array_equal(recording.read(0, 20 * count), sent.data())
    return count


def test_a_killed_recording_opens(tmp_path):
    data = tmp_path / "take.sigmf-data"
    with recorder(tmp_path / "take", 0, 10**9) as process:
        try:
            wait_until(lambda: data.exists() and data.stat().st_size >= 160 * 100)
        finally:
            process.kill()
    assert process.returncode == -signal.SIGKILL
    assert assert_starts_like_the_stream(tmp_path / "take") >= 100


@pytest.mark.parametrize("max_file_size", [5_803, 20_003], ids=["in a sample", "in the metadata"])
def test_a_recording_that_runs_out_of_room_opens(tmp_path, max_file_size):
    with recorder(tmp_path / "take", 500, max_file_size) as process:
        output = process.communicate(timeout=PATIENCE_S)[0]
    assert process.returncode == 0
    assert output.count("ends here") == 1
    assert "File too large" in output
    assert 30 <= assert_starts_like_the_stream(tmp_path / "take") <= max_file_size // 160
    assert sorted(file.name for file in tmp_path.iterdir()) == [
        "take.sigmf-data",
        "take.sigmf-meta",
    ]
