"""Recordings for tests, written straight from the SigMF specification."""

import json
import warnings

import pytest
from gnuradio import isac
from gnuradio.isac.io.recordings import open_recording

_SHAPE = {"fft_len": 8, "active_subcarriers": 6, "cp_len": 2, "symbols_per_frame": 2}
SMALL = isac.Waveform(sample_rate=1e6, **_SHAPE)  # frames of 20 samples
GAPPED = isac.Waveform(sample_rate=1e6, frame_period_s=30e-6, **_SHAPE)


def write_sigmf(stem, data, datatype="cf32_le", captures=(), annotations=(), **core):
    """Writes the bytes of `data`, and returns the metadata file. `core` are global keys."""
    fields = {"datatype": datatype, "version": "1.2.0", **core}

    def prefixed(entries):
        return {f"core:{key}": value for key, value in entries.items()}

    document = {
        "global": prefixed(fields),
        "captures": [prefixed(capture) for capture in captures],
        "annotations": [prefixed(annotation) for annotation in annotations],
    }
    stem.with_name(core.get("dataset", stem.name + ".sigmf-data")).write_bytes(bytes(data))
    meta = stem.with_name(stem.name + ".sigmf-meta")
    meta.write_text(json.dumps(document))
    return meta


def refused(path, cause, **options):
    with pytest.raises(ValueError, match=cause):
        open_recording(path, **options)


def assert_valid_sigmf(path):
    """The sigmf library checks the schema and the checksum, and has nothing to warn of."""
    sigmffile = pytest.importorskip("sigmf.sigmffile")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        recording = sigmffile.fromfile(str(path))
        recording.validate()
    return recording
