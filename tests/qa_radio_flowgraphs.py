"""The radio's flowgraphs, run as they are shipped. Those for the X410 run on the UHD plug-in."""

import re
import signal
import socket
from contextlib import ExitStack

import numpy as np
import pmt
import pytest
import yaml
from companion import compile_into, free_ports
from gnuradio.isac import dsp
from gnuradio.isac.blocks.messages import fields_of, vector_of
from harness import ROOT, collect, messages, running, wait_until
from radio_bench import C
from radio_flowgraphs import (
    four_by_four,
    open_window,
    people_with_four_channels,
    process,
    show_until,
)
from radio_latency import untimed_radio
from usrp_plugin import address, sensor, walked

X410 = [path.stem for path in sorted(ROOT.glob("apps/x410_*.grc"))]
OTHERS = ["remote_processing", "remote_display", "soapy_sensing", "pluto_sensing"]
SIMULATED_TARGETS = [(50, -11), (15, 6), (32, 17)]
WALKERS = [(6, 1.2, -55, 25), (14, -4.8, -58, -40)]
FAULTS = ["late", "underflow", "overflow", "sequence_error"]
on_the_plugin = pytest.mark.usefixtures("usrp_plugin")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flowgraphs")
    recording = folder / "simulated_sensing.grc"
    text = (ROOT / "apps" / recording.name).read_text()
    recording.write_text(text.replace("state: disabled", "state: enabled"))
    names = [*X410, *OTHERS, "recorded_sensing", "simulated_experiment"]
    shipped = (ROOT / "apps" / f"{name}.grc" for name in names)
    compile_into(
        folder, [recording, people_with_four_channels(folder), four_by_four(folder), *shipped]
    )
    return folder


def run_until(window, condition):
    with running(window):
        show_until(condition)
    window.hide()


@pytest.mark.parametrize("name", X410)
def test_an_x410_flowgraph_checks_its_address_before_it_calls_uhd(folder, name):
    code = (folder / f"{name}.py").read_text()
    assert re.search(r"""def __init__\(self, address=(""|'')""", code)
    assert code.index("device = radio.device_arguments(") < code.index("uhd.usrp_")
    assert set(re.findall(r"uhd\.usrp_\w+\(\s*(.*)", code)) == {"""",".join((device, '')),"""}
    assert (
        code.rindex("= uhd.usrp_")
        < re.search(r"= radio\.(transceiver|receiver|responder)\(", code).start()
    )
    assert code.count("set_time_") <= 1
    assert "usrp_sink" not in code or re.search(r"tx_gain_db( = tx_gain_db = 0\n|=0\b)", code)


def test_every_socket_is_on_loopback_unless_the_user_says_otherwise(folder):
    scripts = [path.read_text() for path in folder.glob("*.py")]
    hosts = [(host, code) for code in scripts for host in re.findall(r"tcp://(.*?):", code)]
    assert len(hosts) == 12
    assert not any("zeromq.sub_" in code for code in scripts)  # which a bad message can end
    assert all(re.search(rf"""\b{host[1:-1]}=["']127\.0\.0\.1["']""", code) for host, code in hosts)


@on_the_plugin
def test_x410_sensing_ranges_and_delivers_packets_through_faults(folder):
    targets = [(9.4, 0, -45, 0), (41, 250, -50, 0)]
    device = address(targets, FAULTS, fault_every=5, walk_m=31.3)
    window = open_window(folder, "x410_sensing", address=device, port=free_ports())
    reports, packets = collect(window, window.detector, "targets"), [b"one", b"two" * 50]
    pdus = collect(window, window.monitor, "pdus")
    for packet in packets:
        window.transmitter.send(packet)
    run_until(window, lambda: reports.num_messages() >= 17)
    assert window.waveform.frame_len + 64 <= 65536
    assert [bytes(payload) for _, payload in messages(pdus)[:2]] == packets
    health = window.transceiver.health()
    assert min(health[name] for name in ("late_bursts", "underflows", "overflows")) >= 1
    for report in messages(reports):
        found = sorted(report["targets"], key=lambda target: -target["snr_db"])[:2]
        start_s = report["frame"] * window.waveform.frame_period_s  # it turns only between bursts
        for target, truth in zip(found, targets, strict=True):
            range_m, velocity_mps = walked(truth, start_s, 31.3)
            assert target["range_m"] == pytest.approx(range_m, abs=0.1)
            assert target["velocity_mps"] == pytest.approx(velocity_mps, abs=2)


@on_the_plugin
def test_x410_experiment_works_on_a_400_mhz_image_and_shows_its_health(folder):
    device = address([(6.1, 0, -15, 0)])
    window = open_window(folder, "x410_experiment", address=device)
    results, readout = collect(window, window.comparer, "sidelobes"), window.display.widget.radio
    run_until(window, lambda: window.plot.nitems_read(2) and "underflows" in readout.text())
    qpsk, qam16, qam64 = messages(results)[:3]
    assert [each["range_m"] for each in (qpsk, qam16, qam64)] == pytest.approx([6.1] * 3, abs=0.01)
    assert qam16["floor_db"] == pytest.approx(10 * np.log10(0.32 / 832), abs=0.3)
    assert qam64["floor_db"] == pytest.approx(10 * np.log10(8 / 21 / 832), abs=0.3)
    assert qpsk["floor_db"] < qam16["floor_db"] - 10
    assert window.transceiver.health()["frames_dropped"] == 0


def assert_walkers(report, tolerance_m):
    found = sorted(report["targets"], key=lambda target: -target["snr_db"])[:2]
    found.sort(key=lambda target: abs(target["velocity_mps"]))
    for target, walker in zip(found, WALKERS, strict=True):
        range_m, velocity_mps = walked(walker, report["time_s"], 1e6)
        assert target["range_m"] == pytest.approx(range_m, abs=tolerance_m)
        assert target["velocity_mps"] == pytest.approx(velocity_mps, abs=0.05)
    return found


@on_the_plugin
@pytest.mark.parametrize(("name", "carrier"), [("x410_people", 28e9), ("x410_people_4", 6e9)])
def test_x410_people_tracks_walkers_and_carries_data(folder, name, carrier):
    targets = [*WALKERS, (20, 0, -45, -10)]
    device = address(targets, seed=4, carrier=carrier, second_addr="127.0.0.1")
    window = open_window(folder, name, address=device, carrier=carrier, converter_if=3e9)
    limits, is_array = window.processor.limits(), name.endswith("4")
    waveform, status = window.waveform, window.monitor.status
    assert waveform.bandwidth >= 97e6 and waveform.frame_rate / window.frames >= 10
    assert limits.velocity_resolution_mps <= 0.25 and limits.max_velocity_mps >= 5
    if is_array:
        window.processor.set_reflector((20, -10))
    reports = collect(window, window.detector, "targets")
    spectrograms = collect(window, window.spectrograms, "spectrograms")
    pdus = collect(window, window.monitor, "pdus")
    looks = collect(window, window.probe, "reflector")
    window.transmitter.send(packet := b"data" * 50)
    window.set_alpha(0)
    run_until(
        window,
        lambda: (
            reports.num_messages() >= 5
            and spectrograms.num_messages()
            and len(window.tracker.latest()) == 2
            and window.transmitter.code_rate() > 0.85
            and pdus.num_messages() > 1
        ),
    )
    numbers = [report["frame"] for report in messages(reports)[:5]]
    assert numbers == [window.frames * k for k in range(5)]
    for report in messages(reports)[1:5]:
        found = assert_walkers(report, 0.1)
        if is_array:
            assert [target["azimuth_deg"] for target in found] == pytest.approx([25, -40], abs=1)
    first, second = (vector_of(pdus.get_message(k)).tobytes() for k in range(2))
    assert first == packet and len(second) == 1500
    assert status()["version"] == 3
    assert messages(looks)[0]["range_m"] == pytest.approx(20, abs=0.1)
    assert status()["crc_failures"] == sensor(window.usrp_sink, "faults") == 0
    squares = waveform.frequencies**2  # ranging draws the power outwards
    assert window.transmitter.power() @ squares > 1.05 * squares.sum()


@on_the_plugin
def test_x410_beams_places_walkers_and_carries_data_with_one_receive_chain(folder):
    walkers = [(6, 1.2, -40, 23), (14, -1.5, -45, -37)]
    scene = {"carrier": 28e9, "leakage_db": -5, "beamformers": "parallel", "settling_s": 1e-4}
    window = open_window(folder, "x410_beams", address=address(walkers, **scene))
    assert window.beams.period_s(window.waveform) <= 0.2 and len(window.beams.scan) == 19
    reports = collect(window, window.detector, "targets")
    pdus = collect(window, window.monitor, "pdus")
    window.transmitter.send(packet := b"data" * 50)
    run_until(window, lambda: len(window.tracker.latest()) == 2 and pdus.num_messages() > 1)
    for report in messages(reports)[:2]:
        found = sorted(report["targets"], key=lambda target: target["range_m"])
        for target, walker in zip(found, walkers, strict=True):
            range_m, velocity_mps = walked(walker, target["time_s"], 1e6)
            assert target["range_m"] == pytest.approx(range_m, abs=0.15)
            assert target["velocity_mps"] == pytest.approx(velocity_mps, abs=0.05)
            assert target["azimuth_deg"] == pytest.approx(walker[3], abs=1)
    tracks = sorted(window.tracker.latest(), key=lambda track: track.y_m)
    bearings = [np.degrees(np.arctan2(track.x_m, track.y_m)) for track in tracks]
    assert bearings == pytest.approx([23, -37], abs=1.5)
    assert vector_of(pdus.get_message(0)).tobytes() == packet
    assert window.monitor.status()["crc_failures"] == 0
    assert window.transceiver.health()["frames_unsettled"] == 0


@on_the_plugin
def test_four_transmit_channels_are_wired_in_companion_and_resolve_two_in_one_cell(folder):
    device = address([(20, 1.2, -50, 11), (20, 1.2, -50, 20)], seed=3)
    window = open_window(
        folder, "x410_mimo", address=device, samp_rate=15.36e6, carrier=6e9, converter_if=0
    )
    reports = collect(window, window.detector, "targets")
    run_until(window, reports.num_messages)
    azimuths = sorted(target["azimuth_deg"] for target in messages(reports)[0]["targets"])
    assert azimuths == pytest.approx([11, 20], abs=0.5)


def is_served(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@on_the_plugin
def test_the_second_radio_closes_the_loop_whenever_it_is_there(folder):
    air, rate = folder / "air", 30.72e6
    settings = {"samp_rate": rate, "port": free_ports()}
    window = open_window(
        folder, "x410_sensing", address=address(radiate=air, real_time=1), **settings
    )
    transmitter, lowest = window.transmitter, window.transmitter.code_rate()
    # A second path, two samples late and in phase, leaves nulls at a quarter of the sample rate.
    wavelength = C / window.carrier
    second = round(2 * C / rate / wavelength) * wavelength / 2
    channel = abs(1 + 0.9 * np.exp(-4j * np.pi * window.waveform.frequencies * second / C)) ** 2
    receiver = address([(second, 0, -34.915, 0)], leakage_db=-34, listen=air)
    snr = 10 ** ((-15 - 34 + 60) / 10) * 1024 / 816 * channel  # back-off, first path and noise
    expected = dsp.allocate(snr, 1.0, window.max_variance, floor=0.5, rate="qpsk", max_psl_db=-13)
    window.allocator.set_alpha(1.0)
    with ExitStack() as sending:
        for is_restart in False, True:
            with process(folder, "x410_receiver", address=receiver, **settings):
                if not is_restart:
                    wait_until(lambda: is_served(settings["port"]))
                    sending.enter_context(running(window))
                wait_until(lambda: transmitter.code_rate() >= 0.5)
                wait_until(lambda: np.ptp(transmitter.power() - expected.power) < 0.3)
            if not is_restart:
                wait_until(lambda: transmitter.code_rate() == lowest)
    assert np.ptp(expected.power) > 0.6
    assert lowest < 0.05
    air.unlink()


@on_the_plugin
def test_x410_receiver_senses_what_the_first_radio_lights_up(folder):
    air, settings = folder / "lit", {"samp_rate": 30.72e6, "port": free_ports()}
    sender = open_window(folder, "x410_sensing", address=address(radiate=air), **settings)
    run_until(sender, lambda: sender.transceiver.health()["frames"] >= 6)
    second = address([(60, 40, -50, 0)], listen=air)
    window = open_window(
        folder, "x410_receiver", address=second, **settings | {"port": free_ports()}
    )
    reports = collect(window, window.detector, "targets")
    run_until(window, lambda: reports.num_messages() >= 2)
    assert window.link.status()["direct_path"] == "strongest"
    for report in messages(reports):
        target = max(report["targets"], key=lambda target: target["snr_db"])
        assert target["excess_path_m"] == pytest.approx(120 + 80 * report["time_s"], abs=2)
        assert target["doppler_hz"] == pytest.approx(-2 * 40 * window.carrier / C, rel=0.02)


@on_the_plugin
def test_radio_radar_and_display_run_apart_and_no_peer_stalls_the_radio(folder):
    settings = {"samp_rate": 30.72e6, "port": free_ports()}
    window = open_window(folder, "remote_display", **settings)
    health, maps = (collect(window, getattr(window, f"take_{p}"), "out") for p in ("radio", "map"))
    walker = (9, 1.2, -50, 0)

    def radio_goes_on(frames):
        def count():
            latest = health.num_messages() and health.get_message(health.num_messages() - 1)
            return fields_of(latest, "frames")["frames"] if latest else 0

        wanted = count() + frames
        show_until(lambda: count() >= wanted)

    def map_comes():
        """On a busy host the radio skips periods, and a map with too few frames has no targets."""
        before, shown = maps.num_messages(), window.display.widget.maps_shown

        def reports():
            latest = map(maps.get_message, range(before + 1, maps.num_messages()))
            return [each for m in latest if (each := pmt.to_python(pmt.car(m)))["targets"]]

        show_until(lambda: reports() and window.display.widget.maps_shown > shown)
        report = reports()[0]
        target = max(report["targets"], key=lambda target: target["snr_db"])
        assert target["range_m"] == pytest.approx(walked(walker, report["time_s"], 8)[0], abs=0.5)

    server = process(
        folder, "x410_server", address=address([walker], walk_m=8, real_time=1), **settings
    )
    with running(window), server:
        radio_goes_on(40)
        with process(folder, "remote_processing", **settings) as radar:
            map_comes()
            radar.send_signal(signal.SIGSTOP)
            radio_goes_on(800)  # twice what the queues and the sockets hold
        with process(folder, "remote_processing", **settings):
            map_comes()


@pytest.mark.parametrize("name", ["soapy_sensing", "pluto_sensing"])
def test_the_chain_of_another_radio_ranges_through_a_jump(folder, name):
    radio = untimed_radio(latency=54321, echo=(7, -2e-6))
    window = open_window(folder, name, {"soapy": radio, "iio": radio})
    reports = collect(window, window.detector, "targets")
    with running(window):
        show_until(reports.num_messages)
        radio.air.set_dly(50000)
        show_until(lambda: window.aligner.health()["latency_jumps"] == 1)
        count = reports.num_messages()
        show_until(lambda: reports.num_messages() > count and window.monitor.status()["packets"])
    assert window.aligner.health()["latency_samples"] == pytest.approx(50000, abs=0.05)
    for report in messages(reports):
        target = max(report["targets"], key=lambda target: target["snr_db"])
        assert target["range_m"] == pytest.approx(7 * C / window.samp_rate / 2, rel=0.01)
        assert target["doppler_hz"] == pytest.approx(-2e-6 * window.samp_rate, rel=0.05)


def test_soapy_sensing_starts_each_radio_at_its_lowest_gain():
    """The lowest gains are those of gr-soapy's blocks."""
    members = yaml.safe_load((ROOT / "apps/soapy_sensing.grc").read_text())["blocks"]
    settings = {block["name"]: block["parameters"] for block in members}
    start = {"tx_gain_db": float(settings["tx_gain_db"]["value"])}
    assert [eval(settings[f"{name}_sink"]["gain"], start) for name in ("radio", "lime")] == [
        17,
        -12,
    ]


def test_the_sensing_chain_runs_on_the_simulated_radio_and_from_its_recording(folder, monkeypatch):
    monkeypatch.chdir(folder)
    for name in "simulated_sensing", "recorded_sensing":
        window = open_window(folder, name)
        reports = collect(window, window.detector, "targets")
        sinks = [block for key, block in vars(window).items() if key.startswith("record_")]
        run_until(
            window,
            lambda reports=reports, sinks=sinks, length=window.waveform.frame_len: (
                reports.num_messages() >= 4 and all(s.nitems_read(0) > 4 * length for s in sinks)
            ),
        )
        strongest = sorted(messages(reports)[3]["targets"], key=lambda t: -t["snr_db"])[:3]
        strongest.sort(key=lambda target: target["velocity_mps"])
        for target, (start, speed) in zip(strongest, SIMULATED_TARGETS, strict=True):
            truth = (start + speed * target["time_s"]) % 70
            assert target["range_m"] == pytest.approx(truth, abs=0.15)
            assert target["velocity_mps"] == pytest.approx(speed, abs=0.2)


def test_the_experiment_runs_on_the_simulated_radio(folder):
    window = open_window(folder, "simulated_experiment")
    run_until(window, lambda: window.plot.nitems_read(2))
    health = window.transceiver.health()
    assert health["frames"] >= 3 and health["frames_dropped"] == 0
