"""gr_isac transmit and receive."""

import json

import numpy as np
import pytest
from command_line import call, refusal_of, result_of
from gnuradio.isac.dsp import Waveform
from gnuradio.isac.dsp.link import transfer
from harness import gr_isac, gr_isac_json
from link_tools import SCHEMES, channels, noisy
from public_names import json_of

CONTENT = np.random.default_rng(7).bytes(60_000)


def transmit(folder, *options, content=CONTENT):
    (folder / "in.bin").write_bytes(content)
    result = result_of("transmit", "in.bin", "-o", "x.sigmf-meta", *options, cwd=folder)
    return result, np.fromfile(folder / "x.sigmf-data", np.complex64)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_file_comes_back_with_only_the_samples_replaced(tmp_path, scheme):
    sent, x = transmit(tmp_path, "--waveform", scheme, "--carrier", 60e9)
    meta = json.loads((tmp_path / "x.sigmf-meta").read_text())
    assert meta["global"]["core:datatype"] == "cf32_le"
    assert meta["captures"][0]["core:frequency"] == 60e9
    assert (sent["samples"], sent["waveform"]["scheme"]) == (len(x), scheme)

    y = noisy(Waveform(), channels.offset_clocks(Waveform(), x, -1.9, 20, 12345.6), 8)
    (y * np.float32(1e-4)).tofile(tmp_path / "x.sigmf-data")
    result = gr_isac_json("receive", "x.sigmf-meta", "-o", "out.bin", cwd=tmp_path)
    assert (tmp_path / "out.bin").read_bytes() == CONTENT
    assert (result["complete"], result["missing_bytes"]) == (True, [])
    assert result["snr_db"] == pytest.approx(8, abs=0.5)
    assert result["carrier_offset_hz"] == pytest.approx(-1.9 * 240e3, abs=100)


def test_a_code_rate_carries_a_file_below_the_noise(tmp_path):
    sent, x = transmit(tmp_path, "--code-rate", "1/20", content=CONTENT[:4000])
    noisy(Waveform(), channels.offset_clocks(Waveform(), x, 1.9, -20, 99), -9).tofile(
        tmp_path / "x.sigmf-data"
    )
    result = json_of("receive", tmp_path / "x.sigmf-meta", "-o", tmp_path / "out.bin")
    assert (tmp_path / "out.bin").read_bytes() == CONTENT[:4000]
    assert sent["code_rate"] == result["code_rate"] == 0.05


def test_raw_integers_of_a_loop_that_was_joined_in_the_middle(tmp_path):
    layout = "--fft-len", 256, "--symbols", 64, "--sample-rate", 1e6
    np.savetxt(tmp_path / "power.csv", np.arange(204) > 50)
    options = "--waveform", "otfs", "--frame-period", 0.02, "--power", "power.csv"
    _, x = transmit(tmp_path, *layout, *options)
    loop = np.tile(x, 3)[len(x) // 2 + 999 :][: len(x) + 80_000]
    (loop.view(np.float32) * 2000).astype("<i2").tofile(tmp_path / "air.ci16")
    assert call("receive", "air.ci16", "-o", "out.bin", *layout, cwd=tmp_path).status == 0
    assert (tmp_path / "out.bin").read_bytes() == CONTENT

    done = call("receive", "air.ci16", "-o", "other.bin", cwd=tmp_path)
    assert done.status == 1
    assert "--fft-len 256 --subcarriers 204 --cp-len 32 --symbols 64" in done.err


def test_what_is_missing_is_named_and_nothing_is_written(tmp_path):
    """A frame holds 23,890 bytes, and a packet takes 1,508 for 1,475 of the file."""
    _, x = transmit(tmp_path)
    x[: 2 * Waveform().frame_len].tofile(tmp_path / "x.sigmf-data")
    (tmp_path / "out.bin").write_bytes(b"older")
    done = gr_isac("receive", "x", "-o", "out.bin", "--json", cwd=tmp_path)
    first = 2 * 23890 // 1508 * 1475
    assert done.returncode == 1
    assert f"missing 10 of 41 packets: bytes {first}-59999" in done.stderr
    assert json.loads(done.stdout)["missing_bytes"] == [[first, 59999]]
    assert (tmp_path / "out.bin").read_bytes() == b"older"


def test_an_empty_file_in_a_frame_cut_short(tmp_path):
    _, x = transmit(tmp_path, content=b"")
    np.pad(x, (5000, 0))[: len(x)].tofile(tmp_path / "x.sigmf-data")
    assert call("receive", "x.sigmf-data", "-o", "out.bin", cwd=tmp_path).status == 0
    assert (tmp_path / "out.bin").read_bytes() == b""


def test_bad_input_is_refused_and_leaves_no_file(tmp_path):
    transmit(tmp_path, "--symbols", 16, content=b"hello")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for arguments, cause in [
        (("transmit", "absent", "-o", "y"), "absent: No such file"),
        (("transmit", "in.bin", "-o", "y", "--symbols", 4), "symbols_per_frame of at least 9"),
        (("transmit", "in.bin", "-o", "y", "--backoff-db", -3), "backoff_db"),
        (("transmit", "x.sigmf-data", "-o", "x.sigmf-meta"), "will not overwrite"),
        (("receive", "x.sigmf-meta", "-o", "x.sigmf-data"), "will not overwrite"),
    ]:
        assert cause in refusal_of(*arguments, cwd=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_pieces_of_two_files_do_not_mix():
    other = CONTENT[::-1]
    collector = transfer.Collector()
    for packet in [b"foreign", *list(transfer.file_packets(other))[1:]]:
        collector.add(packet)
    assert (collector.best().missing(), collector.best().content()) == ([(0, 0)], None)
    for packet in reversed(list(transfer.file_packets(CONTENT))):
        collector.add(packet)
    assert collector.best().content() == CONTENT


def test_a_newer_file_format_is_refused():
    (packet,) = transfer.file_packets(b"hello")
    with pytest.raises(ValueError, match="format version 2"):
        transfer.Collector().add(packet[:4] + b"\x02" + packet[5:])
