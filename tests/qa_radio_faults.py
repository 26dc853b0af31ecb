"""The whole sensing chain on a simulated USRP that misbehaves. `pytest -s` prints the figures."""

import numpy as np
import pmt
import pytest
from command_line import result_of
from gnuradio import gr, isac
from gnuradio.isac import radio
from harness import chain, collect, messages, run
from radio_bench import watch_tags, wire

WAVEFORM = isac.Waveform(
    sample_rate=30.72e6,
    fft_len=256,
    active_subcarriers=204,
    cp_len=64,
    symbols_per_frame=32,
    frame_period_s=0.01,
)
TARGETS = [(60.0, 55.0, -35), (250.0, -70.0, -40)]
STARTS, FAULTS_PER_START, BURSTS_PER_FAULT = 20, 10, 9


def radar(graph, reference, received, waveform=WAVEFORM):
    processor = isac.range_doppler(waveform, max_range_m=300, max_velocity_mps=150)
    detector = isac.cfar_detector(pfa=1e-14)
    graph.connect(reference, (processor, 0))
    graph.connect(received, (processor, 1))
    graph.connect(processor, detector)
    return collect(graph, detector, "targets")


def range_errors(report):
    """In range cells. A target that is missing or false fails the test."""
    found = sorted(report["targets"], key=lambda target: -target["velocity_mps"])
    return [
        abs(target["range_m"] - start - speed * target["time_s"]) / WAVEFORM.range_resolution_m
        for target, (start, speed, _) in zip(found, TARGETS, strict=True)
    ]


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    """Made at one start. It gives the response, and the lock gives each later start's delay."""
    path = tmp_path_factory.mktemp("calibration") / "loop.json"
    options = ["--path", "loopback", "--sample-rate", 30.72e6, "--tuned-frequency", 3e9]
    result_of("calibrate", "--simulate", *options, "-o", path)
    return path


def start_radio(usrp, frames, calibration):
    transceiver = radio.transceiver(
        WAVEFORM, usrp.sink, usrp.source, tuned_frequency=3e9, calibration=calibration
    )
    graph = gr.top_block()
    wire(graph, isac.ofdm_source(WAVEFORM, frames=frames, fill_gaps=False), usrp, transceiver)
    return graph, transceiver


def times(watcher, key):
    return [sum(pmt.to_python(t.value)) for t in watcher.current_tags() if str(t.key) == key]


def late_times(store):
    """When the radio threw late samples away: from then on, the host's stream is back."""
    news = [pmt.cdr(store.get_message(k)) for k in range(store.num_messages())]
    late = [item for item in news if "time_error" in str(item)]
    return {sum(pmt.to_python(pmt.dict_ref(n, pmt.intern("time_spec"), pmt.PMT_NIL))) for n in late}


def test_ranges_stay_right_through_200_faults_in_20_starts(calibration):
    rng = np.random.default_rng(6)
    errors, outages, delays = [], [], []
    for seed in range(STARTS):
        kinds = rng.choice(["late", "underflow", "overflow"], FAULTS_PER_START)
        faults = {seed % 3 + BURSTS_PER_FAULT * k: kind for k, kind in enumerate(kinds)}
        usrp = radio.simulated_usrp(
            WAVEFORM, TARGETS, delay_spread_samples=300, faults=faults, seed=seed
        )
        graph, transceiver = start_radio(usrp, max(faults) + 19, calibration)
        store = radar(graph, (transceiver, 1), (transceiver, 2))
        news = collect(graph, usrp, "async_msgs")
        sent, received = watch_tags(graph, (transceiver, 0)), watch_tags(graph, usrp)
        run(graph)

        reports, health = messages(store), transceiver.health()
        errors += [error for report in reports for error in range_errors(report)]
        numbers = np.array([report["frame"] for report in reports])
        for back in [*times(received, "rx_time")[1:], *late_times(news)]:
            period = (back - times(sent, "tx_time")[0]) / WAVEFORM.frame_period_s
            outages.append(numbers[numbers >= period][0] - period)
        assert len(reports) == health["frames"] == health["frames_sent"] - health["frames_dropped"]
        assert health["overflows"] == sum(kinds == "overflow")
        assert health["underflows"] == sum(kinds == "underflow")
        assert health["frames_unlocked"] == 0
        delays.append(usrp.loop_delay_samples)

    print(
        f"\n{len(outages)} faults, {len(errors)} ranges: worst error {max(errors):.3f} cells, "
        f"sensing back within {max(outages):.2f} frame periods"
    )
    assert len(outages) == STARTS * FAULTS_PER_START and np.ptp(delays) > 200
    assert max(errors) < 0.1
    assert max(outages) < 3


def test_a_recording_with_gaps_gives_the_same_targets_again(calibration, tmp_path):
    usrp = radio.simulated_usrp(WAVEFORM, TARGETS, faults={3: "overflow", 14: "underflow"})
    graph, transceiver = start_radio(usrp, 35, calibration)
    live = radar(graph, (transceiver, 1), (transceiver, 2))
    paths = [tmp_path / f"{name}.sigmf-meta" for name in ("reference", "received")]
    for port, path in enumerate(paths, 1):
        graph.connect((transceiver, port), isac.recording_sink(path, WAVEFORM))
    run(graph)
    replay = gr.top_block()
    again = radar(replay, *map(isac.recording_source, paths))
    run(replay)
    assert 20 < len(messages(live)) < 35
    assert messages(again) == messages(live)


@pytest.mark.parametrize("scheme", ["ofdm", "otfs"])
def test_data_flows_while_the_radar_senses(scheme):
    waveform = isac.Waveform.from_dict({**WAVEFORM.to_dict(), "scheme": scheme})
    usrp = radio.simulated_usrp(waveform, [(60.0, 55.0, -45)], leakage_db=-20, flat_response=True)
    transceiver = radio.transceiver(waveform, usrp.sink, usrp.source, tuned_frequency=3e9)
    transmitter = isac.link_transmitter(waveform, frames=6, fill_gaps=False)
    packets = [bytes([k]) * 100 for k in range(8)]
    for packet in packets:
        transmitter.send(packet)
    receiver = isac.link_receiver(waveform)
    graph = chain(usrp, radio.receiver(waveform, usrp.source, tuned_frequency=3e9), receiver)
    wire(graph, transmitter, usrp, transceiver)
    reports = radar(graph, (transceiver, 1), (transceiver, 2), waveform)
    pdus = collect(graph, receiver, "pdus")
    run(graph)
    assert [bytes(payload) for _, payload in messages(pdus)] == packets
    assert len(messages(reports)) == 6
    for report in messages(reports):
        (target,) = report["targets"]
        truth = 60 + 55 * target["time_s"]
        assert target["range_m"] == pytest.approx(truth, abs=0.1 * waveform.range_resolution_m)
