"""x410_base and x410_user as they are shipped, on two of the UHD plug-in's devices."""

import numpy as np
import pytest
from companion import compile_into
from gnuradio.isac.dsp.calibration.loop import MAX_LOOP_DELAY
from harness import ROOT, collect, messages, wait_until
from radio_bench import C
from radio_pair import FLOWGRAPHS, opened_pair, pair_of_addresses
from usrp_plugin import sensor, walked

# At a sixteenth of the sample rate, the room is 16 times as large.
SETTINGS = {"carrier": 2.4e9, "samp_rate": 7.68e6}
WALKERS = [(96, 1.2, -55, 0), (224, -2.8, -58, 0)]
# The direct path is 15 dB above the noise, after a back-off of 15 dB.
PATHS = [(160, -30), (270, -36)]
LENGTHS = [1472, 0, 1, *range(20, 100, 10)]


@pytest.mark.usefixtures("usrp_plugin")
def test_datagrams_go_both_ways_across_an_overflow_while_the_base_tracks(tmp_path):
    (folder := tmp_path / "scripts").mkdir()
    compile_into(folder, [ROOT / "apps" / f"{name}.grc" for name in FLOWGRAPHS])
    faults = {"faults": ["overflow"], "fault_every": 400, "seed": 1}
    addresses = pair_of_addresses(PATHS, 20, {"targets": WALKERS}, faults)
    rng = np.random.default_rng(0)
    with opened_pair(folder, addresses, **SETTINGS) as pair:
        base, user, clients = pair.base, pair.user, pair.clients
        statuses = collect(user, user.link, "status")
        feedback = collect(base, base.link, "report")
        reports = collect(base, base.detector, "targets")

        def trade_until(condition):
            """Each end sends a datagram every 40 ms of signal, so every superframe has some."""

            def step():
                due = user.link.totals()["duration_s"] / 0.04
                for sender, taker in clients, clients[::-1]:
                    if len(sender.sent) < min(due, len(taker.received()) + 60):
                        sender.send(rng.bytes(LENGTHS[len(sender.sent) % len(LENGTHS)]))
                return condition()

            wait_until(step)

        pair.start(user)
        pair.start(base)
        trade_until(lambda: user.responder.health()["overflows"])
        before, sent = [len(client.received()) for client in clients], len(clients[0].sent)
        trade_until(lambda: all(len(client.received()) > sent for client in clients))
        wait_until(
            lambda: all(len(a.received()) >= len(b.sent) for a, b in (clients, clients[::-1]))
        )
        assert [client.received() for client in clients] == [clients[1].sent, clients[0].sent]
        tracks = sorted(base.tracker.latest(), key=lambda track: track.range_m)

    assert min(before) > 0
    totals = [window.link.totals() for window in (base, user)]
    assert all(each["retransmissions"] and not each["datagrams_dropped"] for each in totals)
    rates = [status["code_rate"] for status in messages(statuses) if status["frames"]]
    assert rates[0] < 0.2 and max(rates) > 0.8
    assert user.link.status()["clock_offset_ppm"] == pytest.approx(-20, abs=1)
    assert base.link.status()["clock_offset_ppm"] == pytest.approx(0, abs=1)  # its own schedule

    waveform = base.waveform
    delay_s = (PATHS[1][0] - PATHS[0][0]) / C
    turns = (waveform.carrier + waveform.frequencies) * delay_s
    channel = abs(1 + 10 ** (-6 / 20) * np.exp(-2j * np.pi * turns)) ** 2
    assert np.corrcoef(messages(feedback)[-1][1], channel)[0, 1] > 0.95

    gap = waveform.period_len - waveform.frame_len - user.link.reverse_waveform.frame_len
    clearance = sensor(base.usrp_source, "clearance") * waveform.sample_rate
    assert clearance == pytest.approx(gap / 2, abs=300) and clearance > MAX_LOOP_DELAY
    assert user.responder.health()["doubtful_bursts"] > 0

    assert base.transceiver.health()["frames_dropped"] == 0
    assert all(len(report["targets"]) == 2 for report in messages(reports)[1:])
    for track, walker in zip(tracks, WALKERS, strict=True):
        range_m, velocity_mps = walked(walker, track.time_s, 1e6)
        assert track.range_m == pytest.approx(range_m, abs=waveform.range_resolution_m / 10)
        assert track.velocity_mps == pytest.approx(velocity_mps, abs=0.1)
