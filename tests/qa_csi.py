"""The logs of Wi-Fi cards: what is read of them, and the way from there to a track."""

import shlex
import sys

import numpy as np
import pytest
from gnuradio import isac
from harness import ROOT, complex_noise, gr_isac, gr_isac_json, refusal
from listings import runnable
from wifi_logs import (
    ADDRESS,
    INTEL_20,
    INTEL_40,
    SPACING_HZ,
    esp32_line,
    heard,
    intel_record,
    nexmon_datagram,
    nexmon_words,
    paths,
    pcap,
    room,
    whole_numbers,
)

pytest.importorskip("csiread")
STRANGER = "02:00:00:00:00:02"


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "log").write_bytes(data.encode() if isinstance(data, str) else data)
        return isac.read_csi(tmp_path / "log", **options)

    return read


def values(rng, *shape):
    return whole_numbers(complex_noise(rng, *shape), 120)


def assert_is_one_path(csi, length_m):
    """Whatever its subcarriers, they must have that path's phases at their stated frequencies."""
    left = csi.channel / paths(csi.frequencies, length_m)
    assert np.abs(left / left.mean(axis=2, keepdims=True) - 1).max() < 0.03


@pytest.mark.parametrize(("rate", "subcarriers"), [(0x101, INTEL_20), (0x901, INTEL_40)])
def test_an_intel_log_gives_each_antenna_its_first_stream(rng, read, rate, subcarriers):
    truth, orders = values(rng, 4, 3, 2, 30), [(0, 1, 2), (2, 0, 1), (1, 0, 2), (1, 2, 0)]
    records = [
        intel_record(2**32 - 1500 + 1000 * k, truth[k, list(order)], order, rate)
        for k, order in enumerate(orders)
    ]
    frame = b"\x06\x00\xc1" + bytes(1535)
    csi = read(frame.join([*records, intel_record(3000, truth[0, :, :1])]), carrier=5.32e9)
    assert np.array_equal(csi.channel, truth[:, :, 0].swapaxes(0, 1))
    assert np.array_equal(csi.frequencies, 5.32e9 + SPACING_HZ * subcarriers)
    assert csi.times_s == pytest.approx([0, 0.001, 0.002, 0.003])
    assert csi.notes[1:] == (
        "packets left out as of another transmitter, width or set of antennas: 1",
    )


def test_two_of_intel_s_antennas_lose_their_quarter_turns_at_2_4_ghz(rng, read):
    truth, turns = values(rng, 2, 1, 30), 1j ** np.array([0, 3, 1, 1, 2])
    records = (
        intel_record(1000 * k, np.round(truth * np.array([turn, 1])[:, None, None]), (2, 0))
        for k, turn in enumerate(turns)
    )
    csi = read(b"".join(records), carrier=2.437e9)
    assert csi.channel == pytest.approx(np.repeat(truth[::-1], 5, axis=1), abs=1e-3)


def test_damage_costs_only_the_packets_that_it_hits(rng, read):
    records = [intel_record(1000 * k, values(rng, 3, 1, 30)) for k in range(7)]
    records[1] = records[1][:18] + b"\xff" + records[1][19:]  # a fourth antenna
    records[3] = b"\x01\xff" + records[3][2:]  # a wrong length
    csi = read(b"".join(records)[:-50], carrier=5.32e9)
    assert csi.times_s == pytest.approx([0, 0.002, 0.004, 0.005])
    assert "records left out as damaged: 3" in csi.notes


def test_repeated_and_stray_times_are_left_out_and_a_restart_is_a_pause(rng, read):
    stamps_ms = 50, 60, 60, 70, 4264, 80, 90, 100, 110, 120, 0, 10, 20, 30
    csi = read("".join(esp32_line(1000 * each, values(rng, 64)) for each in stamps_ms))
    assert csi.times_s == pytest.approx([0, 0.01, 0.02, 0.04, 0.05, 0.06, 1.06, 1.07, 1.08])
    assert "restarts of the clock, each taken for a pause of 1 s: 1" in csi.notes


@pytest.mark.parametrize(
    ("chip", "chanspec", "carrier", "rotations", "header"),
    [
        (101, 0x1006, 2437e6, [1], ("<", 10**6)),
        (1, 0xD826, 5190e6, [1, 1j], (">", 10**6)),
        (3, 0xE29B, 5775e6, [1, -1, -1, -1], ("<", 10**9)),
        (106, 0xE02A, 5210e6, [1, -1, -1, -1], (">", 10**9)),
    ],
)
def test_a_nexmon_capture_gives_each_core_its_first_stream(
    rng, read, chip, chanspec, carrier, rotations, header
):
    size = 64 * len(rotations)
    frequencies = carrier + SPACING_HZ * np.arange(-size // 2, size // 2)
    channel = np.fft.ifftshift(paths(frequencies, 31.0) * np.repeat(rotations, 64))
    words = bytearray(nexmon_words(whole_numbers(channel, 250), chip))
    status = 4 * 28 * (size == 64)
    words[status : status + 12] = b"\x0f\x7f\x7f\x7f" * 3
    other = nexmon_words(values(rng, size), chip)
    frames = [
        (0.995 + 0.01 * k, nexmon_datagram(each, chip, chanspec, 16 * k, core, stream))
        for k in range(3)
        for core in range(2)
        for stream, each in enumerate([words, other])
    ]
    frames += [(2, bytes(9000)), (2, nexmon_datagram(other, chip, chanspec, address=STRANGER))]
    csi = read(pcap(frames, *header))
    assert csi.channel.shape == (2, 3, 48 * len(rotations))
    assert csi.frequencies.mean() == pytest.approx(carrier, abs=1)
    assert csi.times_s == pytest.approx([0, 0.01, 0.02])
    assert ADDRESS in csi.notes[0]
    assert_is_one_path(csi, 31.0)


def test_nexmon_s_narrow_packets_in_a_wide_channel_keep_only_their_own_band(rng, read):
    frequencies = 5210e6 + SPACING_HZ * np.arange(-128, 128)
    channel = np.where(abs(frequencies - 5220e6) < 9e6, paths(frequencies, 31.0), 0.03)
    words = nexmon_words(whole_numbers(np.fft.ifftshift(channel), 900), 101)
    frames = [(k / 100, nexmon_datagram(words, 101, 0xE02A)) for k in range(4)]
    csi = read(pcap(frames)[:-100])
    assert csi.channel.shape == (1, 3, 48) and "records left out as damaged: 1" in csi.notes
    assert csi.frequencies[[0, -1]] == pytest.approx([5220e6 - 8.125e6, 5220e6 + 8.125e6], abs=1)
    assert_is_one_path(csi, 31.0)


def test_the_scaling_of_nexmon_s_floats_leaves_the_cores_levels_alone(read):
    frames = [
        (k / 100, nexmon_datagram(nexmon_words(np.full(64, level), 106), 106, 0x1006, k, core))
        for k, second in enumerate([1020, 1030, 1020])
        for core, level in enumerate([700, second])
    ]
    first, second = read(pcap(frames)).channel[..., 0]
    assert second / first / (second / first)[0] == pytest.approx([1, 1030 / 1020, 1], rel=1e-3)


@pytest.mark.parametrize("is_espressif", [False, True])
@pytest.mark.parametrize("secondary", [0, 1, 2])
def test_an_esp32_s_lines_give_the_legacy_training_field(rng, read, secondary, is_espressif):
    channel = whole_numbers(paths(2437e6 + SPACING_HZ * np.arange(-32, 32), 31.0), 100)
    channel = np.r_[channel if secondary else np.fft.ifftshift(channel), values(rng, 128)]
    channel[:2] = 77
    start_us = 2 ** (32 - is_espressif) - 15_000
    lines = [esp32_line(start_us + 10_000 * k, channel, secondary, is_espressif) for k in range(4)]
    lines[2] = lines[2][:200] + "\n"
    text = "I (312) wifi: mode : sta\ntype,role,mac,len,CSI_DATA\n" + "".join(lines)
    text += esp32_line(0, channel, address=STRANGER)
    for data in text, text.replace("\n", "\r\n").encode("utf-16"):
        csi = read(data)
        assert csi.channel.shape == (1, 3, 51) and "records left out as damaged: 1" in csi.notes
        assert csi.times_s == pytest.approx([0, 0.01, 0.03])
        assert_is_one_path(csi, 31.0)


def test_bad_logs_are_refused_with_the_cause(rng, read, monkeypatch):
    intel, line = intel_record(0, values(rng, 3, 1, 30)), esp32_line(0, values(rng, 64))
    for data, carrier, cause in [
        (b"", None, "no Wi-Fi card's log"),
        (rng.bytes(50_000), None, "no Wi-Fi card's log"),
        (intel, None, "give carrier in Hz"),
        (intel, 5.32, "carrier, in Hz, must be from"),
        (intel * 3, 5.32e9, "the same time stamp"),
        (line, 2.412e9, "states 2437 MHz: leave carrier out"),
        (line.replace(",", ";"), None, "no whole line"),
        (b"\n\r\r\n" + bytes(60), None, "pcapng"),
        (pcap([(0, bytes(99))]), None, "holds no packet"),
        (pcap([(0, nexmon_datagram(bytes(256), 999, 0x1006))]), None, "1 damaged or unknown"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read(data, carrier=carrier)
    monkeypatch.setitem(sys.modules, "csiread", None)
    with pytest.raises(ValueError, match="pip install csiread"):
        read(line)


@pytest.fixture
def walk(rng, tmp_path):
    """Someone comes nearer at 0.8 m/s, and something is too fast to be a person."""
    frequencies, times_s = 5.32e9 + SPACING_HZ * INTEL_20, np.arange(300) / 400
    movers = (9 - 1.6 * times_s, 0.1), (12 + 8 * times_s, 0.06)
    channel = room(rng, frequencies, times_s, movers, antennas=3)
    packets = whole_numbers(heard(rng, channel, frequencies), 120).swapaxes(0, 1)
    records = (intel_record(2500 * k, each[:, None]) for k, each in enumerate(packets))
    (tmp_path / "walk.dat").write_bytes(b"".join(records))
    return tmp_path / "walk.dat"


def test_the_manual_s_lines_lead_from_a_log_to_a_track(walk, monkeypatch):
    page, names = ROOT / "docs/wifi.md", {}
    (command,) = runnable(page)
    done = gr_isac(*shlex.split(command)[1:], cwd=walk.parent)
    assert "1 track" in done.stdout and "excess path (m)" in done.stdout, done.stderr
    assert (walk.parent / "doppler.png").stat().st_size
    monkeypatch.chdir(walk.parent)
    exec(page.read_text().split("```py\n")[1].split("```")[0], names)
    assert {track.id for track in names["result"].tracks} == {1}
    assert names["result"].tracks[-1].velocity_mps == pytest.approx(-0.8, abs=0.05)


def test_the_command_reports_excess_paths_and_refuses_what_is_for_samples(walk):
    table = walk.with_suffix(".csv")
    found = gr_isac_json("sense", walk, "--carrier", "5.32e9", "--csv", table)
    assert (found["method"], found["notes"][0]) == ("bistatic", "Intel 5300 at 5320 MHz")
    assert {round(each["velocity_mps"], 1) for each in found["objects"]} == {-0.8}
    assert "excess_path_m" in table.read_text()
    assert "--sample-rate is for two recordings" in refusal(
        "sense", walk, "--carrier", "5.32e9", "--sample-rate", "1e6"
    )
    assert "needs REFERENCE and RECEIVED" in refusal("sense", table)
