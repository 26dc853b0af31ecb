"""What SigMF's specification asks of a reader, and lost samples."""

import hashlib
import json
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from command_line import refusal_of, result_of
from gnuradio.isac.dsp import Waveform
from gnuradio.isac.io.recordings import RecordingWriter, open_recording
from gnuradio.isac.io.sigmf_reader import OWN_KEYS
from harness import ROOT, complex_noise
from link_tools import frames_of
from recording_files import SMALL, refused, write_sigmf

X = complex_noise(np.random.default_rng(0), 100)
RATE, DELAY = 2e6, 20
RANGE_M = 299_792_458 * DELAY / RATE / 2


def test_captures_past_the_end_count_for_nothing(tmp_path):
    captures = [
        {"sample_start": 0, "frequency": 1e9},
        {"sample_start": 500, "frequency": 2e9, "header_bytes": 16, "global_index": 900},
    ]
    recording = open_recording(write_sigmf(tmp_path / "x", X, captures=captures))
    assert np.array_equal(recording.read(), X)
    assert (recording.carrier, recording.stretches()) == (1e9, [(0, 100, 0)])
    assert "may be truncated" in recording.notes[0]


def test_a_required_extension_is_refused_unless_it_only_describes(tmp_path):
    def with_extension(name, optional):
        extension = {"name": name, "version": "1.0.0", "optional": optional}
        return write_sigmf(tmp_path / "x", X, extensions=[extension])

    refused(with_extension("packed", False), "requires the extension 'packed'")
    assert len(open_recording(with_extension("packed", True))) == len(X)
    assert len(open_recording(with_extension("antenna", False))) == len(X)


@pytest.mark.parametrize("name", ["x.iq", "x.cf32", "x"])
def test_a_data_file_under_another_suffix(tmp_path, name):
    meta = write_sigmf(tmp_path / "x", X, sample_rate=RATE)
    data = (tmp_path / "x.sigmf-data").rename(tmp_path / name)
    (tmp_path / "x.log").write_text("started at 12:00, with a gain of 30\n")
    for path in meta, data:
        recording = open_recording(path)
        assert np.array_equal(recording.read(), X)
        assert (recording.sample_rate, set(recording.files)) == (RATE, {meta, data})
    X.tofile(tmp_path / "x.bin")
    refused(meta, "may describe .*x.bin.*core:dataset")


def test_a_dataset_opens_by_its_own_name_without_its_header(tmp_path):
    captures = [{"sample_start": 0, "header_bytes": 8}]
    write_sigmf(tmp_path / "x", b"a header" + X.tobytes(), captures=captures, dataset="other.cf32")
    assert np.array_equal(open_recording(tmp_path / "other.cf32").read(), X)


def test_metadata_is_not_lent_to_a_file_that_it_does_not_describe(tmp_path):
    write_sigmf(tmp_path / "x", X, sample_rate=RATE)
    X.tofile(tmp_path / "x.cf32")
    assert open_recording(tmp_path / "x.cf32").sample_rate is None


def test_format_holds_only_for_samples_that_were_replaced(tmp_path):
    meta = write_sigmf(tmp_path / "x", X, sha512=hashlib.sha512(X).hexdigest())
    recording = open_recording(meta, format="ci16")
    assert np.array_equal(recording.read(), X)
    assert "--format ci16 does not change" in recording.notes[0]
    np.array([16384, -8192], "<i2").tofile(tmp_path / "x.sigmf-data")
    assert open_recording(meta, format="ci16", verify=False).read().tolist() == [0.5 - 0.25j]


def with_gap(stem, x, start, count, first_index=0):
    captures = [
        {"sample_start": 0, "global_index": first_index},
        {"sample_start": start, "global_index": first_index + start + count},
    ]
    kept = np.delete(x, np.s_[start : start + count]).astype(np.complex64)
    return write_sigmf(stem, kept, captures=captures, sample_rate=RATE)


def echo_of(x):
    return np.roll(x, DELAY) / 4 + complex_noise(np.random.default_rng(2), len(x)) / 100


@pytest.mark.parametrize(("sent_gap", "received_gap"), [(0, 10), (10, 0), (7, 3000)])
def test_lost_samples_make_no_ghost_target(tmp_path, sent_gap, received_gap):
    x = complex_noise(np.random.default_rng(1), 20_000)
    sent = with_gap(tmp_path / "sent", x, 15_000, sent_gap)
    received = with_gap(tmp_path / "received", echo_of(x), 5000, received_gap, 123_456)
    result = result_of("sense", sent, received, "--max-range", 6000)
    assert result["maps"] == 1 + bool(sent_gap) + bool(received_gap)
    assert [t["range_m"] for t in result["targets"]] == pytest.approx(
        [RANGE_M] * result["maps"], abs=2
    )
    begin = 15_000 + sent_gap if sent_gap else 5000 + received_gap
    assert result["targets"][-1]["time_s"] == pytest.approx((begin + 20_000) / 2 / RATE, rel=0.01)
    assert f"{max(sent_gap, received_gap):,} samples were lost" in " ".join(result["notes"])


def test_frames_are_paired_across_lost_samples(tmp_path):
    waveform = Waveform(
        sample_rate=RATE, fft_len=128, active_subcarriers=96, cp_len=32, symbols_per_frame=32
    )
    x = np.tile(frames_of(waveform, [])[0], 4)
    with RecordingWriter(tmp_path / "sent", waveform) as writer:
        writer.write(x, frame=0)
    received = with_gap(tmp_path / "received", echo_of(x), waveform.frame_len + 100, 10)
    targets = result_of("sense", writer.path, received, "--frames", 1)["targets"]
    assert [t["range_m"] for t in targets] == pytest.approx([RANGE_M] * 3, abs=2)
    assert [int(t["time_s"] * waveform.frame_rate) for t in targets] == [0, 2, 3]


def test_a_gap_is_told_of_and_a_step_back_is_refused(tmp_path):
    meta = with_gap(tmp_path / "x", X, 40, 10**15)
    document = json.loads(meta.read_text())
    X.tofile(tmp_path / "x.sigmf-data"), X.tofile(tmp_path / "y.cf32")
    assert "from sample 40 on" in result_of("analyze", meta)["notes"][0]
    document["captures"][1]["core:global_index"] = 0
    meta.write_text(json.dumps(document))
    assert "steps back" in refusal_of("sense", tmp_path / "y.cf32", meta)


def test_a_capture_without_an_index_is_at_its_sample_start(tmp_path):
    captures = [{"sample_start": 0}, {"sample_start": 20, "global_index": 25}, {"sample_start": 60}]
    recording = open_recording(write_sigmf(tmp_path / "x", X, captures=captures))
    assert recording.stretches() == [(0, 20, 0), (20, 40, 25), (60, 40, 60)]


def test_frames_before_frame_0_have_no_index_and_mark_no_gap(tmp_path):
    with RecordingWriter(tmp_path / "x", SMALL) as writer:
        writer.write(X[:20], frame=7)
        writer.write(X[20:40], frame=-3)
        writer.write(X[40:])
    recording = open_recording(writer.path)
    assert (recording.frames(), recording.stretches()) == ([(0, 7), (20, -3)], [(0, 100, 140)])


GLOBAL_KEYS = [
    *(f"core:{key}" for key in ("datatype", "version", "sample_rate", "num_channels", "offset")),
    *(f"core:{key}" for key in ("trailing_bytes", "sha512", "dataset", "extensions")),
    *(f"isac:{key}" for key in OWN_KEYS),
]
CAPTURE_KEYS = "core:sample_start", "core:global_index", "core:header_bytes", "core:frequency"


@pytest.mark.parametrize(
    "value", ["9" * 5000, "1e999999999", "1e300", '"0,5"', "[true]", "true"], ids=lambda v: v[:9]
)
def test_every_field_that_is_read_is_checked(tmp_path, value):
    with RecordingWriter(tmp_path / "x", SMALL) as writer:
        writer.write(X, frame=0)
    stored = writer.path.read_text()
    places = [("global", key) for key in GLOBAL_KEYS]
    places += [("global", "isac:waveform", key) for key in SMALL.to_dict()]
    places += [("captures", 0, key) for key in (*CAPTURE_KEYS, "isac:frame")]
    for *parents, key in places:
        if (key, value) != ("isac:unfinished", "true"):
            document = json.loads(stored)
            reduce(getitem, parents, document)[key] = "VALUE"
            writer.path.write_text(json.dumps(document).replace('"VALUE"', value))
            refused(writer.path, r"x\.sigmf-meta: ")


def test_the_extension_has_its_document():
    text = (ROOT / "docs/isac.sigmf-ext.md").read_text()
    assert [key for key in (*OWN_KEYS, "frame", *SMALL.to_dict()) if f"`{key}`" not in text] == []
