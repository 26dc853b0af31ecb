"""Reading recordings in every format, and writing ours."""

import hashlib
import json
import struct
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
from command_line import result_of
from gnuradio import isac
from gnuradio.isac.io.recordings import RecordingWriter, open_recording
from harness import complex_noise
from recording_files import GAPPED, SMALL, assert_valid_sigmf, refused, write_sigmf
from scipy.io import savemat

X = np.array([0.5 - 0.25j, -1 + 0j, 0.125 + 0.75j, -0.375 - 0.5j, 0.25 + 0.25j], "<c8")
STRUCT_CODES = dict(
    zip(["f64", "f32", "i32", "u32", "i16", "u16", "i8", "u8"], "dfiIhHbB", strict=True)
)
DATATYPES = [
    f"{kind}{component}{order}"
    for kind in "cr"
    for component in STRUCT_CODES
    for order in ([""] if component.endswith("8") else ["_le", "_be"])
]


def encode(samples, datatype):
    """The bytes that the specification asks for, made without NumPy's conversions."""
    component = datatype[1:].partition("_")[0]
    parts = [float(p) for z in samples for p in ([z.real, z.imag] if "c" in datatype else [z.real])]
    if component[0] != "f":
        half = 2 ** (int(component[1:]) - 1)
        parts = [round(part * half) + (half if component[0] == "u" else 0) for part in parts]
    order = ">" if datatype.endswith("_be") else "<"
    return struct.pack(f"{order}{len(parts)}{STRUCT_CODES[component]}", *parts)


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_sigmf_datatype_in_two_channels(tmp_path, datatype):
    both = np.stack([X, X[::-1]], axis=1)
    meta = write_sigmf(tmp_path / "x", encode(both.ravel(), datatype), datatype, num_channels=2)
    expected = both if datatype[0] == "c" else both.real
    assert np.array_equal(open_recording(meta).read(), expected[:, 0])
    assert np.array_equal(open_recording(meta, channel=1).read(1, 3), expected[1:4, 1])
    refused(meta, "channel must be from 0 to 1", channel=2)


def test_a_weak_u32_signal_survives(tmp_path):
    meta = write_sigmf(tmp_path / "x", struct.pack("<2I", 2**31 + 3, 2**31 - 5), "cu32_le")
    assert open_recording(meta).read() == (3 - 5j) / 2**31


@pytest.mark.parametrize("name", ["a.b", "a.b.sigmf-meta", "a.b.sigmf-data"])
def test_either_file_or_the_stem(tmp_path, name):
    write_sigmf(
        tmp_path / "a.b", X, captures=[{"sample_start": 0, "frequency": 2e9}], sample_rate=5
    )
    recording = open_recording(tmp_path / name)
    assert (len(recording), recording.sample_rate, recording.carrier) == (5, 5.0, 2e9)
    assert {file.name for file in recording.files} == {"a.b.sigmf-meta", "a.b.sigmf-data"}
    assert (recording.waveform, recording.frames(), recording.correction(0)) == (None, [], None)
    assert recording.read(3, 100).tolist() == X[3:].tolist()
    assert recording.read(9).shape == (0,)
    assert open_recording(tmp_path / name, sample_rate=7).sample_rate == 7


@pytest.mark.parametrize("offset", [0, 1000])
def test_captures_with_headers_and_a_trailer(tmp_path, offset):
    captures = [
        {"sample_start": offset, "header_bytes": 3, "frequency": 1e9},
        {"sample_start": offset + 2, "header_bytes": 5, "frequency": 2e9},
    ]
    data = b"abc" + X[:2].tobytes() + b"defgh" + X[2:].tobytes() + b"ij"
    meta = write_sigmf(
        tmp_path / "x", data, captures=captures, dataset="x.bin", trailing_bytes=2, offset=offset
    )
    recording = open_recording(meta)
    assert np.array_equal(recording.read(), X)
    assert np.array_equal(recording.read(1, 2), X[1:3])
    assert (recording.sample_rate, recording.carrier) == (None, None)


def pack(path, files):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.write(file, f"folder/{file.name}")
    else:
        with tarfile.open(path, {".sigmf": "w", ".gz": "w:gz", ".xz": "w:xz"}[path.suffix]) as tar:
            for file in files:
                tar.add(file, f"folder/{file.name}")
    for file in files:
        file.unlink()


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives(tmp_path, suffix):
    x = complex_noise(np.random.default_rng(0), 4000)
    write_sigmf(tmp_path / "one", x, sha512=hashlib.sha512(x).hexdigest())
    pack(path := tmp_path / f"x{suffix}", sorted(tmp_path.glob("one.*")))
    assert np.array_equal(open_recording(path).read(), x)
    assert open_recording(tmp_path / "x").files == (path,)
    path.write_bytes(path.read_bytes()[:20_000])
    refused(path, "truncated")

    write_sigmf(tmp_path / "one", x), write_sigmf(tmp_path / "two", X)
    pack(path, sorted(tmp_path.glob("*.sigmf-*")))
    refused(path, "folder/one, folder/two: name one as .*:NAME")
    assert np.array_equal(open_recording(f"{path}:two").read(), X)


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf", "x.sigmf.gz", "x.ci16", "x.npy"])
def test_a_recording_is_not_loaded_whole(tmp_path, name):
    data = np.zeros(2**26, np.uint8)
    if name.endswith(".npy"):
        np.save(tmp_path / name, data.view(np.complex64))
    elif name.endswith(".ci16"):
        data.tofile(tmp_path / name)
    else:
        write_sigmf(tmp_path / "x", data, "ci16_le", sha512=hashlib.sha512(data).hexdigest())
        if name != "x.sigmf-meta":
            pack(tmp_path / name, sorted(tmp_path.iterdir()))
    tracemalloc.start()
    recording = open_recording(tmp_path / name)
    assert recording.read(len(recording) - 10).tolist() == [0] * 10
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    for file in tmp_path.iterdir():
        file.unlink()
    assert peak < len(data) * 0.6


def test_damage_is_named(tmp_path):
    stem, checksum = tmp_path / "x", hashlib.sha512(X).hexdigest()
    long = [{"sample_start": 0, "sample_count": 9}]
    refused(write_sigmf(stem, X[::-1].copy(), sha512=checksum), "wrong checksum")
    refused(write_sigmf(stem, X.tobytes()[:-3], sha512=checksum), "truncated.* 5 bytes into")
    refused(write_sigmf(stem, X, annotations=long), "truncated: it has 5 samples.* describes 9")
    assert len(open_recording(write_sigmf(stem, X, annotations=long, sha512=checksum.upper()))) == 5
    refused(write_sigmf(stem, b""), "empty")
    refused(write_sigmf(stem, X, "cf24_le"), "core:datatype .* 'cf24_le'")
    refused(write_sigmf(stem, X, sample_rate="fast"), "core:sample_rate")
    refused(write_sigmf(stem, X, sample_rate=10**400), "too large")
    refused(write_sigmf(stem, X, num_channels=0), "core:num_channels")
    refused(write_sigmf(stem, X, captures=[{"sample_start": -1}]), "core:sample_start")
    refused(write_sigmf(stem, X, version="2.0.0"), "SigMF 2.0.0")

    meta = write_sigmf(stem, X)
    (tmp_path / "x.sigmf-data").unlink()
    refused(meta, "no x.sigmf-data")
    for text, cause in [('{"global": {', "not JSON"), ("[]", "not SigMF"), ("", "not JSON")]:
        meta.write_text(text)
        refused(meta, cause)
    refused(tmp_path, "folder")
    refused(tmp_path / "y", "no such file")
    refused("/dev/null", "device")


def test_a_file_that_shrinks_while_open(tmp_path):
    X.tofile(path := tmp_path / "x.cf32")
    recording = open_recording(path)
    path.write_bytes(b"")
    with pytest.raises(ValueError, match="truncated"):
        recording.read()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_saved_by_an_editor(tmp_path, encoding):
    meta = write_sigmf(tmp_path / "x", X, author="NAME")
    meta.write_text(meta.read_text().replace("NAME", "Zoë"), encoding)
    assert np.array_equal(open_recording(meta).read(), X)


@pytest.mark.parametrize(
    ("name", "format", "datatype"),
    [
        ("x.cf32", None, "cf32"),
        ("x.CI16", None, "ci16"),
        ("x.sc16", None, "ci16"),
        ("x.ci8", None, "ci8"),
        ("x.cu8", None, "cu8"),
        ("x.dat", "ci16_be", "ci16_be"),
        ("x.cf32", "ci8", "ci8"),
        ("x.sigmf-data", "cu8", "cu8"),
    ],
)
def test_raw_samples(tmp_path, name, format, datatype):
    (tmp_path / name).write_bytes(encode(X, datatype))
    recording = open_recording(tmp_path / name, format=format)
    assert np.array_equal(recording.read(), X)
    assert recording.sample_rate is None


def test_raw_samples_of_interleaved_channels(tmp_path):
    (path := tmp_path / "x.bin").write_bytes(encode(np.stack([X, X / 2, X[::-1]]).T.flat, "ci16"))
    layout = {"format": "ci16", "num_channels": 3}
    assert np.array_equal(isac.open_recording(path, **layout).read_channels(), [X, X / 2, X[::-1]])
    assert np.array_equal(isac.recording_source(path, channel=1, **layout).recording.read(), X / 2)
    result = result_of("analyze", path, "--format", "ci16", "--num-channels", 3)
    assert (result["samples"], result["channels"]) == (5, 3)
    refused(path, "into a sample of 16 bytes", format="ci16", num_channels=4)
    refused(write_sigmf(tmp_path / "y", X), "has 1 channel by its own account", num_channels=5)


@pytest.mark.parametrize("name", ["x.bin", "x.dat", "x.sigmf-data"])
def test_a_raw_format_is_never_guessed(tmp_path, name):
    complex_noise(np.random.default_rng(0), 100).tofile(tmp_path / name)
    refused(tmp_path / name, "--format")
    refused(tmp_path / name, "format must be", format="cf33")


PAIRS = np.stack([X.real, X.imag], axis=1)


@pytest.mark.parametrize(
    "array", [X, X.astype(">c16"), X[:, None], X[None, None], PAIRS, PAIRS.T, np.stack([X, -X])]
)
def test_arrays_in_any_layout(tmp_path, array):
    np.save(tmp_path / "x.npy", array)
    savemat(tmp_path / "x.mat", {"rx": array, "Fs": 2e6, "fc": 1e9, "note": "text"})
    assert np.array_equal(open_recording(tmp_path / "x.npy").read(), X)
    recording = open_recording(tmp_path / "x.mat")
    assert np.array_equal(recording.read(1), X[1:])
    assert (recording.sample_rate, recording.carrier) == (2e6, 1e9)


def test_choosing_among_variables(tmp_path):
    savemat(path := tmp_path / "x.mat", {"tx": X, "rx": -X})
    refused(path, r"x\.mat:NAME among tx .*, rx")
    assert np.array_equal(open_recording(f"{path}:rx").read(), -X)
    savemat(path, {"capture": {"I": X.real, "Q": X.imag, "t": np.arange(5)}})
    assert np.array_equal(open_recording(path).read(), X)
    savemat(path, {"I": X.real, "Q": X.imag[1:]})
    refused(path, "same shape")
    savemat(path, {"cube": np.ones((2, 3, 4))})
    refused(path, "2×3×4")


def test_a_pickle_is_not_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    np.save(tmp_path / "x.npy", np.array([Trap()]), allow_pickle=True)
    refused(tmp_path / "x.npy", "Python objects")
    assert not (tmp_path / "ran").exists()


def table(header, row):
    return header + "".join(row.format(n=n, z=z, t=n / 4) + "\n" for n, z in enumerate(X.tolist()))


@pytest.mark.parametrize(
    ("text", "sample_rate"),
    [
        (table("", "{z.real},{z.imag}"), None),
        (table("", "{n} {z.real} {z.imag}"), None),
        (table("", "{z.real}{z.imag:+}i"), None),
        (table("Q,I\n", "{z.imag},{z.real}"), None),
        (table("Sample,Real part,Imag part,Magnitude\n", "{n},{z.real},{z.imag},1"), None),
        (table("Time (ms),I (V),Q (V)\n", "{t},{z.real},{z.imag}"), 4000),
        (table("time\tI/Q\n", "{t}\t{z}"), None),
        (
            table("Run 7\n\nt [µs];In-phase;Quadrature\n", "{t};{z.real};{z.imag}").replace(
                ".", ","
            ),
            4e6,
        ),
        ("\n".join(",".join(map(str, row)) for row in PAIRS.T), None),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_tables(tmp_path, text, sample_rate, encoding):
    for path in (tmp_path / "x.csv", tmp_path / "x.dat"):
        path.write_text(text, encoding, newline="\r\n")
        recording = open_recording(path)
        assert np.array_equal(recording.read(), X)
        assert recording.sample_rate == pytest.approx(sample_rate)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("", "{t},{z.real}"), "may be the time or I"),
        (table("magnitude,phase\n", "{z.real},{z.imag}"), "'magnitude': save I and Q"),
        (table("", "{z.real},{z.imag},{z.real}"), "name those of I and Q"),
        (table("x,Q\n", "{z.real},{z.imag}"), "0 columns of I and 1 of Q"),
        (table("I,Q\n", "{z.real},"), "1 columns of I and 0 of Q"),
        (table("time (s),I,Q\n", "{n},{z.real},{z.imag}") + "6,0.5,0.5\n", "does not rise evenly"),
    ],
)
def test_tables_that_leave_their_meaning_open(tmp_path, text, cause):
    (tmp_path / "x.csv").write_text(text)
    refused(tmp_path / "x.csv", cause)


def test_what_we_write_is_valid_and_comes_back(tmp_path):
    x = complex_noise(np.random.default_rng(1), 143)
    with RecordingWriter(tmp_path / "x.sigmf-meta", GAPPED, extra={"bytes": 7}) as writer:
        writer.write(x[:3])
        writer.write(x[3:63], frame=0)
        writer.write(x[63:83], frame=2)
        writer.write(x[83:103], frame=9)
        writer.write(x[103:])
    assert np.array_equal(assert_valid_sigmf(writer.path).read_samples(), x)
    recording = open_recording(writer.path)
    assert recording.frames() == [(3, 0), (33, 1), (63, 2), (83, 9)]
    assert (recording.waveform, recording.extra) == (GAPPED, {"bytes": 7})
    assert (recording.sample_rate, recording.carrier) == (1e6, 28e9)

    document = json.loads(writer.path.read_text())
    assert document["global"]["core:sha512"] == hashlib.sha512(x).hexdigest()
    assert document["global"]["core:extensions"][0]["version"] == "1.0.0"
    document["global"]["core:extensions"][0]["version"] = "2.0.0"
    writer.path.write_text(json.dumps(document))
    refused(writer.path, "format version 2.0.0 is newer")


def test_a_failed_write_leaves_the_old_recording(tmp_path):
    meta = write_sigmf(tmp_path / "x", X)
    with pytest.raises(KeyboardInterrupt), RecordingWriter(meta, SMALL) as writer:
        writer.write(np.ones(20), frame=0)
        raise KeyboardInterrupt
    assert np.array_equal(open_recording(meta).read(), X)
    assert len(list(tmp_path.iterdir())) == 2
    with pytest.raises(ValueError, match="will not overwrite"):
        RecordingWriter(meta, SMALL, inputs=[tmp_path / "x.sigmf-data"])


@pytest.mark.parametrize("folder", ["x410-capture", "nb-iot", "sigmf-logo"])
def test_published_recordings_read_as_the_sigmf_library_reads_them(data, folder):
    (meta,) = (data / folder).glob("*.sigmf-meta")
    theirs = pytest.importorskip("sigmf.sigmffile").fromfile(str(meta)).read_samples()
    for channel, expected in enumerate(theirs.reshape(len(theirs), -1).T):
        assert np.array_equal(open_recording(meta, channel=channel).read(), expected)
