"""Files are known by their content, and a header is never read as samples."""

import bz2
import gzip
import io
import lzma
import pickle
import struct
import tarfile
import tracemalloc
import wave
import zipfile
from itertools import starmap
from pathlib import Path

import numpy as np
import pmt
import pytest
import scipy.io
from gnuradio import blocks
from gnuradio.isac.io import arrays
from gnuradio.isac.io.channels import read_channel
from gnuradio.isac.io.containers import description
from gnuradio.isac.io.recordings import open_recording
from harness import chain, complex_noise, make_tag, run, stream
from recording_files import refused, write_sigmf
from scipy.io import savemat, wavfile

COUNTS = np.random.default_rng(0).integers(-128, 128, (50, 2))
X = (COUNTS @ [1, 1j] / 128).astype(np.complex64)  # exact in 8 bits


@pytest.mark.parametrize("name", ["x.wav", "x.ci16", "x.bin", "x.csv"])
@pytest.mark.parametrize(
    "stored",
    [
        (COUNTS + 128).astype("u1"),
        (COUNTS << 8).astype("i2"),
        (COUNTS << 24).astype("i4"),
        (COUNTS / 128).astype("f4"),
        COUNTS / 128,
    ],
)
def test_a_stereo_wav_is_i_and_q_under_any_name_and_format(tmp_path, name, stored):
    wavfile.write(tmp_path / name, 48_000, stored)
    for format in None, "ci8":
        recording = open_recording(tmp_path / name, format=format)
        assert np.array_equal(recording.read(), X)
        assert recording.sample_rate == 48_000
    assert np.array_equal(open_recording(tmp_path / name, format="ri16", channel=1).read(), X.imag)


@pytest.mark.parametrize("channels", [1, 2, 4])
def test_a_wav_of_24_bits(tmp_path, channels):
    with wave.open(str(tmp_path / "x.wav"), "wb") as file:
        file.setparams((channels, 3, 8000, 0, "NONE", ""))
        file.writeframes(
            b"".join(int(n << 16).to_bytes(3, "little", signed=True) for n in COUNTS.flat)
        )
    expected = X if channels == 2 else COUNTS.ravel()[::channels] / 128
    assert np.array_equal(open_recording(tmp_path / "x.wav").read(), expected)


def chunk(name, body, size=None):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def test_the_chunks_of_sdr_programs(tmp_path):
    path, data = tmp_path / "x.wav", (COUNTS << 8).astype("<i2").tobytes()
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 2_000_000, 8_000_000, 4, 16))
    auxi = chunk(
        b"auxi", struct.pack("<8H", 2024, 5, 3, 1, 0, 0, 0, 0) * 2 + struct.pack("<I", 10**8)
    )
    large = chunk(b"ds64", struct.pack("<3QI", 0, len(data), len(X), 0))
    stale = chunk(b"ds64", struct.pack("<3QI", 0, 40, 10, 0))
    tail = chunk(b"LIST", b"INFO, and no samples")
    for mark, body, is_whole in [
        (b"RIFF", chunk(b"JUNK", b"odd") + layout + auxi + chunk(b"data", data) + tail, True),
        (b"RF64", large + layout + auxi + chunk(b"data", data, 2**32 - 1) + tail, True),
        (b"RIFF", layout + auxi + chunk(b"data", data) + b"TAG".ljust(128), True),
        (b"RIFF", layout + auxi + chunk(b"data", data, 0), False),
        (b"RIFF", layout + auxi + chunk(b"data", data, 40), False),
        (b"RIFF", layout + auxi + chunk(b"data", data, len(data) - 4), False),
        (b"RF64", stale + layout + auxi + chunk(b"data", data, 2**32 - 1), False),
        (b"RIFF", layout + auxi + chunk(b"data", data + b"ab", 2**32 - 1), False),
    ]:
        path.write_bytes(chunk(mark, b"WAVE" + body))
        recording = open_recording(path)
        assert np.array_equal(recording.read(), X)
        assert recording.carrier == 1e8
        assert is_whole != any("unfinished" in note for note in recording.notes)
    for rest in bytes(400), chunk(b"loud", b"samples that spell a chunk") + data[:38]:
        path.write_bytes(chunk(b"RIFF", b"WAVE" + layout + chunk(b"data", data)) + rest)
        assert len(open_recording(path)) == len(X) + len(rest) // 4
    path.write_bytes(2 * chunk(b"RIFF", b"WAVE" + layout + chunk(b"data", data)))
    assert "only the first is read" in open_recording(path).notes[0]
    path.write_bytes(chunk(b"RIFF", b"WAVE" + layout))
    refused(path, "truncated WAV")
    path.write_bytes(
        chunk(b"RIFF", b"WAVE" + layout.replace(b"\1", b"\7", 1) + chunk(b"data", data))
    )
    refused(path, "WAV file of encoding 7")


def write_file_meta(path, detached, tags=(), segment_len=7, kind=blocks.GR_FILE_FLOAT):
    sink = blocks.file_meta_sink(
        8, str(path), 1e6, 1, kind, True, segment_len, pmt.make_dict(), detached
    )
    run(chain(stream(X, starmap(make_tag, tags)), sink))
    sink.close()


def at_time(samples):
    return pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(0.25 + samples / 1e6))


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_with_tags_and_an_overflow(tmp_path, detached):
    tags = [
        (0, "rx_time", at_time(0)),
        (0, "rx_freq", pmt.from_double(2.4e9)),
        (10, "other", pmt.intern("a tag that makes the headers longer")),
        (30, "rx_time", at_time(1030)),
    ]
    write_file_meta(path := tmp_path / "x.cf32", detached, tags)
    for name in [path, tmp_path / "x.cf32.hdr"][: 1 + detached]:
        recording = open_recording(name)
        assert np.array_equal(recording.read(), X)
        assert (recording.sample_rate, recording.carrier) == (1e6, 2.4e9)
        assert recording.stretches() == [(0, 30, 0), (30, 20, 1030)]
    path.write_bytes(path.read_bytes()[:-8])
    refused(path, "truncated")


def test_file_meta_of_a_sink_that_was_killed_or_set_wrongly(tmp_path):
    write_file_meta(path := tmp_path / "x.dat", False, segment_len=1000)
    size = b"bytes\x0b" + struct.pack(">Q", X.nbytes)
    assert size in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(size, size[:6] + bytes(8)))
    assert np.array_equal(open_recording(path).read(), X)
    assert "unfinished" in open_recording(path).notes[0]
    write_file_meta(path, False, [(0, "rx_time", at_time(0)), (9, "rx_time", at_time(np.nan))])
    refused(path, "rx_time steps by nan")
    write_file_meta(path, False, [(0, "rx_freq", pmt.from_double(1e300))])
    refused(path, "its carrier must be from")
    write_file_meta(path, False, kind=blocks.GR_FILE_DOUBLE)
    refused(path, "File Meta Sink's type")


def write_v73(path, variables):
    """As MATLAB lays it out: transposed, with a class, behind a block of 512 bytes."""
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            is_text = isinstance(value, str)
            array = np.atleast_2d(np.array(list(value.encode()), "u2") if is_text else value).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = array
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def test_matlab_v73(tmp_path):
    path = tmp_path / "x.mat"
    write_v73(path, {"rx/iq": X, "rx/fs": 2e6, "note": "some text", "#refs#/a": X})
    recording = open_recording(path)
    assert np.array_equal(recording.read(), X)
    assert recording.sample_rate == 2e6
    write_v73(path, {"H": np.arange(1, 7).reshape(2, 3, 1) * X, "f": 1e9 + np.arange(50)})
    np.testing.assert_allclose(read_channel(path, link="1,0").gain, abs(4 * X) ** 2, rtol=1e-6)


def test_a_file_that_matlab_itself_saved_as_hdf5():
    pytest.importorskip("h5py")
    path = Path(scipy.io.__file__).parent / "matlab/tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("this SciPy comes without its test data")
    np.testing.assert_allclose(arrays.load_arrays(path)["testdouble"], [np.arange(9) * np.pi / 4])


def test_hdf5_is_kept_to_its_own_file_and_to_the_memory(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "x.h5", "w") as file:
        file["group/iq"], file["link"] = X, h5py.ExternalLink("other.h5", "/")
        file["group/loop"] = file["group"]
    assert np.array_equal(open_recording(f"{path}:group.iq").read(), X)
    with h5py.File(path, "w") as file:
        file.create_dataset("iq", (2**50,), "c8", chunks=(1024,))
    with pytest.raises(MemoryError, match="GB"):
        open_recording(path)


@pytest.mark.parametrize("name", ["x.npz", "x.mat", "packed.mat", "x.h5"])
def test_only_the_variable_that_is_named_is_loaded(tmp_path, name):
    path, large = tmp_path / name, np.random.default_rng(0).random(2**18).astype("f4")
    variables = {"large": large, "iq": X, "fs": 2e6, "f": 1e9 + np.arange(50)}
    if name == "x.npz":
        np.savez(path, **variables)
    elif name == "x.h5":
        write_v73(path, variables | {"other/large": large, "other/fc": 1e9})
    else:
        variables["other"] = {"large": large, "fc": 1e9}
        savemat(path, variables, do_compression=name == "packed.mat")
    open_recording(f"{path}:iq")  # so that no import counts
    tracemalloc.start()
    recording, channel = open_recording(f"{path}:iq"), read_channel(path, variable="iq")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.nbytes
    assert np.array_equal(recording.read(), X)
    assert (recording.sample_rate, recording.carrier, channel.grid[-1]) == (2e6, None, 1e9 + 49)
    assert np.array_equal(open_recording(f"{path}:large").read(), large)
    refused(f"{path}:absent", "among .*large")


def test_what_follows_a_npy_array_is_told_of(tmp_path):
    with (path := tmp_path / "x.npy").open("wb") as file:
        np.save(file, X), X.tofile(file)
    assert "400 bytes after its array" in open_recording(path).notes[0]


def test_without_h5py_the_fix_is_named(tmp_path, monkeypatch):
    (tmp_path / "x.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    monkeypatch.setattr(arrays, "find_spec", lambda name: None)
    refused(tmp_path / "x.mat", "pip install h5py.*-v7")


@pytest.mark.parametrize(
    "save",
    [
        lambda file: np.save(file, X),
        lambda file: np.savez_compressed(file, iq=X, settings={"gain": 30}),
        lambda file: savemat(file, {"iq": X}),
        lambda file: np.savetxt(file, COUNTS / 128),
    ],
)
def test_arrays_and_tables_under_the_name_of_raw_samples(tmp_path, save):
    with (path := tmp_path / "x.cf32").open("wb") as file:
        save(file)
    assert np.array_equal(open_recording(path, format="ci16").read(), X)


def archived(opener):
    packed = io.BytesIO()
    with opener(packed) as archive:
        archive.writestr("x", "1") if hasattr(archive, "writestr") else archive.addfile(
            tarfile.TarInfo("x")
        )
    return packed.getvalue()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (gzip.compress(X), "gzip"),
        (lzma.compress(X), "xz"),
        (bz2.compress(X), "bzip2"),
        (pickle.dumps(X, 2), "pickle"),
        (pickle.dumps(X, 4), "pickle"),
        (archived(lambda file: zipfile.ZipFile(file, "w")), "ZIP"),
        (archived(lambda file: tarfile.open(fileobj=file, mode="w")), "tar"),  # noqa: SIM115
        (b"BLUEEEEIEEEI", "BLUE"),
        (b"fLaC", "FLAC"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_any_other_container_is_named(tmp_path, content, name):
    content = content.ljust(-(-len(content) // 8) * 8, b"\0")
    (tmp_path / "x.cf32").write_bytes(content)
    refused(tmp_path / "x.cf32", name)
    refused(write_sigmf(tmp_path / "y", content), "not bare samples")
    with pytest.raises(ValueError, match=name):
        read_channel(tmp_path / "x.cf32")


@pytest.mark.parametrize("level", [0, 0.3, 1, 3, 10, 30])
def test_samples_are_not_taken_for_a_container(level):
    for seed in range(20):
        parts = level * complex_noise(np.random.default_rng(seed), 2048).view("f4")
        for stored in parts, parts.astype("i1"), parts.astype("i2"), (parts + 128).astype("u1"):
            assert description(stored.tobytes()[:4096]) is None
