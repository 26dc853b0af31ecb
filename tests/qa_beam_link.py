"""A link under a beam scan: its receiver, its beam reports, and the choice of the user's beam."""

import struct
from dataclasses import replace

import numpy as np
import pmt
import pytest
from beam_patterns import CODEBOOK, DIRECTIONS_DEG, array_factor
from gnuradio import blocks, gr, isac
from gnuradio.isac import dsp
from gnuradio.isac.blocks.messages import to_message
from gnuradio.isac.dsp import simulation
from gnuradio.isac.dsp.link import LinkReceiver, LinkReport, LinkTransmitter, arq
from gnuradio.isac.dsp.link.arq import records
from gnuradio.isac.dsp.link.beam_management import BeamManager
from gnuradio.isac.dsp.link.channel.report import BeamReport
from gnuradio.isac.dsp.phy.ofdm import FrameModulator
from gnuradio.isac.dsp.radar import Track
from harness import collect, messages, post, run
from link_tools import beam_link, channels, noisy, superframes

# The demo's bursts and scan, with fewer symbols and samples.
WAVEFORM = superframes.pulsed(
    sample_rate=7.68e6, carrier=1.75e9, frame_period_s=1 / 1920, symbols_per_frame=4
)
SCAN = isac.BeamSchedule(CODEBOOK, CODEBOOK, dwell=16, user_bursts=4)
RATE, SCAN_LEN = 1920, 19 * 20


def beams_of(superframe, user_beam):
    """In degrees: 16 bursts of each 20 scan."""
    position, place = np.divmod((64 * superframe + np.arange(64)) % SCAN_LEN, 20)
    return DIRECTIONS_DEG[np.where(place < 16, position, user_beam or position)]


class Scanned:
    """A one-way link whose paths, as (degrees, seconds, amplitude), each meet the beams."""

    def __init__(self, paths, user_beam, rate="auto", pattern=array_factor, scheme="ofdm"):
        self.azimuths, self.delays, self.amplitudes = map(np.array, zip(*paths, strict=True))
        self.user_beam, self.pattern, self.gains = user_beam, pattern, []
        air = superframes.Air(replace(WAVEFORM, scheme=scheme), np.random.default_rng(0), 20, 77.5)
        air.has_phase_noise = False
        self.radios = superframes.Radios(air, rate, self._steered)

    def _steered(self, bursts):
        beams = beams_of(len(self.gains), self.user_beam)[:, None]
        self.gains.append(self.amplitudes * self.pattern(self.azimuths, beams))
        pairs = zip(bursts, self.gains[-1], strict=True)
        return np.array([channels.steady(WAVEFORM, x, (self.delays, g)) for x, g in pairs])

    def run(self, count, snr_db):
        frames = []
        for _ in range(count):
            for frame in self.radios.superframe(snr_db):
                self.radios.transmitter.adapt(frame.report)
                frames.append(frame)
        return frames

    def powers(self):
        """[superframe, burst, subcarrier]"""
        phases = np.exp(-2j * np.pi * np.outer(self.delays, WAVEFORM.frequencies))
        return np.abs(np.array(self.gains) @ phases) ** 2


DIRECT = [(11, 0, 1)]
BY_WALLS = [(11, 0, 1), (-30, 0.35e-6, 0.5j), (40, 0.8e-6, 0.4)]


@pytest.mark.parametrize(("paths", "snr_db"), [(DIRECT, 10), (DIRECT, 25), (BY_WALLS, 15)])
def test_the_rate_suits_the_worst_superframes_of_a_scan(paths, snr_db):
    """The code alone gets about 85% of the mutual information, and the margin takes a little."""
    link = Scanned(paths, 11)
    before = link.run(8, snr_db)[-1].status
    after = link.run(12, snr_db)[-1].status
    assert after.frames - before.frames == 12 and link.radios.corrupt == 0
    assert after.codeword_failures - before.codeword_failures <= 0.1 * after.codewords
    bits = dsp.spectral_efficiency(10 ** (snr_db / 10) * link.powers(), "qpsk").mean(axis=(1, 2))
    assert 0.7 < 2 * link.radios.transmitter.code_rate() / bits.min() < 1


@pytest.mark.parametrize("scheme", ["ofdm", "otfs"])
def test_the_sidelobes_carry_what_the_users_bursts_cannot(scheme):
    """Those are at most a quarter of all, and the rate is a half."""
    link = Scanned(BY_WALLS, 11, 1 / 2, scheme=scheme)
    link.run(7, 25)
    assert link.radios.tally().lost == 0


def test_bursts_of_interference_and_a_spur_cost_nothing_under_a_scan():
    link = Scanned(DIRECT, 11, 1 / 4)
    radios = link.radios
    x = np.concatenate([radios.air.stream(radios.bursts(), 20) for _ in range(6)])
    for first in range(50_000, len(x), 17 * WAVEFORM.period_len):
        x[first : first + 4000] = noisy(WAVEFORM, x[first : first + 4000], -5, first)
    radios.receive(x + channels.tone(WAVEFORM, len(x), 31.3, -15))
    assert radios.tally().lost == 0


def main_lobe(azimuth_deg, beam_deg):
    return array_factor(azimuth_deg, beam_deg) * (abs(azimuth_deg - beam_deg) < 12)


def test_the_lock_outlasts_the_silence_between_two_passes_but_not_the_signal():
    link = Scanned([(-38, 0, 1)], None, 1 / 10, main_lobe)
    link.run(2, 15)
    stream, locks, read = link.radios.receiver._superframes, [], []
    for _ in range(17):
        read += [frame.number for frame in link.run(1, 15) if frame.number]
        locks.append(stream.is_locked)
    assert all(locks)
    heard = (link.powers().mean(axis=2) > 0.1).sum(axis=1)
    assert set(read) >= {k for k in range(2, 19) if heard[k] >= 16}
    link.amplitudes = 0
    link.run(round(0.5 * RATE / 64), 15)
    assert not stream.is_locked


def test_a_superframe_that_the_radio_interrupts_is_delivered_once():
    radios = Scanned(DIRECT, 11, 1 / 10).radios
    x = np.concatenate([radios.air.stream(radios.bursts(), 30) for _ in range(6)])
    period = WAVEFORM.period_len
    x = np.insert(x, (3 * 64 + 32) * period - 999, np.zeros(40 * period))
    assert [frame.number for frame in radios.receive(x)] == [*range(6)]


def test_a_beam_report_has_each_bursts_power_in_the_stream():
    link = Scanned(BY_WALLS, 11)
    frames = link.run(6, 20)
    assert [frame._beam_report.frame for frame in frames] == [*range(6)]
    sent = 10 ** (-15 / 10)  # the back-off
    found, true = np.array([f._beam_report.powers for f in frames]), link.powers().mean(axis=2)
    np.testing.assert_allclose((found / sent)[true > 0.02], true[true > 0.02], rtol=0.25)
    np.testing.assert_allclose((found / sent)[true > 0.5], true[true > 0.5], rtol=0.06)


@pytest.mark.parametrize("snr_db", [-6, 3, 40])
def test_a_steady_link_has_no_beam_reports(snr_db):
    frames = Scanned(DIRECT, None, pattern=lambda _, beams: np.ones(beams.shape)).run(4, snr_db)
    assert [frame._beam_report for frame in frames] == [None] * 4


def test_fading_is_not_taken_for_a_scan():
    paths = np.zeros(8), np.exp(2j * np.pi * np.random.default_rng(0).random(8)) / 8**0.5
    air = superframes.Air(WAVEFORM, np.random.default_rng(0), has_phase_noise=False)
    radios = superframes.Radios(air, 1 / 4, superframes.walking(WAVEFORM, paths, 16 * 1.4, 0))
    for _ in range(8):
        radios.superframe(20)
    assert not radios.receiver._superframes.reader.scan.has_stepped


def packet_with(*beam_reports, size=400):
    """What a user sends after superframes with these reports."""
    sender, receiver = arq.Sender(1, 1 / 30), arq.Receiver(1, 204)
    for k, beam_report in enumerate(beam_reports):
        sender.take(receiver.read([], LinkReport(np.ones(204), 0), k / 30, beam_report)[1])
    (packet,) = sender.packets(1, size)
    assert len(packet) <= size
    return packet


def test_a_beam_report_travels_as_documented():
    powers = np.array([1e-3, 1e-4, 0, 1e-12] * 16)
    packet = packet_with(BeamReport(513, powers))
    body = struct.pack(">He", 513, -30) + bytes([0, 40, 255, 255] * 16)
    assert bytes([5, 0, 68]) + body in packet
    (report,) = arq.Receiver(2, 204).read([packet], None, 0)[1].peer_beam_reports
    assert report.frame == 513
    np.testing.assert_allclose(report.powers, [1e-3, 1e-4, 0, 0] * 16)


def test_the_last_pass_is_repeated_with_the_newest_report_where_there_is_room():
    def frames(*levels, **options):
        reports = (level and BeamReport(k, np.full(64, level)) for k, level in enumerate(levels))
        _, _, found = records.parse(packet_with(*reports, **options))
        assert records.REPORT in dict(found)
        return [body[1] for kind, body in found if kind == 5]

    assert frames(0.1, 1, 0.1, 0.01, None) == [1, 3]
    assert frames(1, 0.8) == [1]
    assert frames(1, *[0.1] * 12) == [12]
    assert frames(None) == frames(1, size=64) == []


def track(number, time_s, place, velocity=0j, **others):
    fields = dict.fromkeys(["range_std_m", "velocity_std_mps", "snr_db", "range_extent_m"], 0.0)
    fields |= {"range_m": abs(place), "velocity_mps": 0.0, "is_coasting": False, "copy_of": None}
    fields |= {"x_m": place.real, "y_m": place.imag}
    fields |= {"vx_mps": velocity.real, "vy_mps": velocity.imag}
    return Track(id=number, time_s=time_s, **fields | others)


def azimuth_of(place):
    return np.degrees(np.arctan2(np.real(place), np.imag(place)))


def managed(user, seen=None, count=90, first=0, lag_s=0.0, is_lost=lambda k: False):
    """Each superframe's pointing and its error in degrees. Reports and tracks come four late.

    `user` gives the place at a time, and `seen` the tracks.
    """
    manager, pointings, errors = BeamManager(WAVEFORM, SCAN), [], []
    for k in range(count):
        times_s = (64 * (k - 4) + np.arange(64)) / RATE
        if k >= 4 and not is_lost(k):
            gains = array_factor(azimuth_of(user(times_s)), beams_of(first + k - 4, None))
            manager.take_report(BeamReport((first + k - 4) % 2**16, np.abs(gains) ** 2))
        if seen and k >= 9 and k % 6 == 3:
            middle_s = (64 * (k - 3) - SCAN_LEN / 2) / RATE
            tracks = [replace(each, time_s=middle_s + lag_s) for each in seen(middle_s)]
            manager.take_tracks(tracks, middle_s + lag_s)
        pointings.append(pointing := manager.point(64 * (first + k), 64))
        beam_deg = np.nan if pointing.user_beam is None else DIRECTIONS_DEG[pointing.user_beam]
        errors.append(beam_deg - azimuth_of(user((64 * k + 32) / RATE)))
    return pointings, np.array(errors)


def standing(azimuth_deg):
    return lambda time_s: 3j * np.exp(-1j * np.radians(azimuth_deg)) + 0 * time_s


def walking(time_s):
    return -2 + 3j + 1.4 * time_s


@pytest.mark.parametrize("azimuth_deg", [-44, -8, 21, 47])
@pytest.mark.parametrize("first", [0, 3 * 2**16 - 20])
def test_the_user_gets_the_nearest_beam_though_reports_are_lost(azimuth_deg, first):
    _, errors = managed(standing(azimuth_deg), count=50, first=first, is_lost=lambda k: k % 7 == 2)
    assert np.isnan(errors[:4]).all() and np.abs(errors[17:]).max() < 2.5


def test_without_reports_the_users_bursts_go_back_to_the_scan():
    pointings, _ = managed(standing(10), count=60, is_lost=lambda k: 20 <= k < 45)
    assert [pointings[k].user_beam for k in (19, 33, 36, 44, 59)] == [11, 11, None, None, 11]


@pytest.mark.parametrize("lag_s", [0, 0.05, 7])
def test_a_track_takes_the_lag_out_of_the_reports_whatever_the_radars_clock(lag_s):
    """At 27° a second, reports that are 0.13 to 0.37 s old lag by 7° on average."""

    def seen(time_s):
        copy = track(3, time_s, 2 * walking(time_s), 2.8 + 0j, copy_of=7)
        others = track(1, time_s, 5j), track(2, time_s, 2 + 5j - time_s, -1 + 0j), copy
        return [*others, track(7, time_s, walking(time_s) + 0.1, 1.4 + 0j)]

    pointings, errors = managed(walking, seen, lag_s=lag_s)
    assert {pointing.track_id for pointing in pointings[30:]} == {7}
    assert np.abs(errors[30:]).max() < 2.5 + 1  # half a step, and a superframe's walk
    assert managed(walking)[1][30:].mean() < -5


def test_someone_elses_track_is_not_followed_as_it_crosses():
    pointings, _ = managed(walking, lambda time_s: [track(1, time_s, 2 + 4j - 1.4 * time_s, -1.4)])
    assert pointings == managed(walking)[0]


@pytest.mark.parametrize("mishap", ["lost", "swapped", "without azimuth"])
def test_the_reports_take_over_from_a_track_that_is(mishap):
    def seen(time_s):
        if time_s < 1.2:
            return [track(1, time_s, walking(time_s), 1.4)]
        return {
            "lost": [],
            "swapped": [track(1, time_s, walking(2.4 - time_s), -1.4)],
            "without azimuth": [track(1, time_s, 3j, x_m=None, y_m=None)],
        }[mishap]

    pointings, _ = managed(walking, seen)
    assert pointings[35].track_id == 1 and pointings[66:] == managed(walking)[0][66:]


def test_both_directions_come_up_with_no_beam_known_and_again_after_the_link_is_lost():
    terminal, waveform = beam_link.standing, superframes.pulsed(symbols_per_frame=4)
    session = beam_link.Session([terminal(19)], beam_link.scan(16), 12, waveform=waveform)
    for paths, beam in ([terminal(19)], 13), ([], None), ([terminal(-31)], 3):
        for scene in session.scenes:
            scene.set_targets(paths)
        session.run(1.2 if paths else 0.8)
        assert session.pointings[-1].user_beam == beam
        assert np.count_nonzero(session.delivered[-6:]) == 6 * len(paths)


def test_the_blocks_find_the_users_beam_and_deliver_datagrams():
    graph, both = gr.top_block(), {"simulated": True}
    base = isac.duplex_link(WAVEFORM, "base", frames=40 * 64, **both)
    user = isac.duplex_link(WAVEFORM, "user", **both)
    schedulers, ring = [], []
    for seed, (end, waveform) in enumerate([(base, WAVEFORM), (user, base.reverse_waveform)]):
        schedulers.append(isac.beam_scheduler(waveform, SCAN))
        paths = [simulation.Terminal(simulation.Walker([(-1.5, 4)]))]
        scene = isac.scene_simulator(waveform, paths, None, -42, seed, beams=SCAN)
        ring += [end, schedulers[-1], scene]
        graph.msg_connect(base, "beam_report", schedulers[-1], "beam_report")
    graph.connect(*ring, base)
    statuses, received = collect(graph, schedulers[0], "status"), collect(graph, user, "pdus")
    for datagram in (sent := [bytes([k]) * 1000 for k in range(10)]):
        base.send(datagram)
    run(graph)
    assert [vector.tobytes() for _, vector in messages(received)] == sent
    expected = {"user_beam": 5, "user_beam_deg": -20, "track_id": None}  # the user is at -20.6°
    assert [each.status() for each in schedulers] == [expected] * 2
    assert messages(statuses)[-1] == expected


def test_a_link_receiver_publishes_beam_reports():
    link, x = LinkTransmitter(WAVEFORM, version=3), np.empty((64, WAVEFORM.frame_len), "c8")
    link.render(FrameModulator(WAVEFORM), x)
    x = noisy(WAVEFORM, (x * array_factor(-40, beams_of(0, None))[:, None]).ravel(), 30)
    graph, receiver = gr.top_block(), isac.link_receiver(WAVEFORM, version=3, report_every=9)
    graph.connect(blocks.vector_source_c(x), receiver)
    store = collect(graph, receiver, "beam_report")
    run(graph)
    ((fields, powers),) = messages(store)
    assert fields == {"version": 1, "frame": 0}
    (frame,) = LinkReceiver(WAVEFORM, version=3).receive(x)
    np.testing.assert_allclose(powers, frame._beam_report.powers, rtol=1e-6)


class steered_by(isac.beam_scheduler):
    """Gets what `managed` gives its manager, as messages, and a beam by hand at the end."""

    def read_frames(self, index, frames, outputs):
        written = 0
        for k, frame in enumerate(frames[0], index):
            if k % 64 == 0 and k:
                times_s = (k - 64 + np.arange(64)) / RATE
                gains = array_factor(azimuth_of(walking(times_s)), beams_of(k // 64 - 1, None))
                report = {"version": 1, "frame": k // 64 - 1}, np.abs(gains).astype("f4") ** 2
                self._handle_beam_report(to_message(*report))
                time_s = (k - SCAN_LEN / 2) / RATE
                tracks = [vars(track(4, time_s, walking(time_s), 1.4 + 0j))]
                self._handle_tracks(to_message({"frame": k, "time_s": time_s, "tracks": tracks}))
            self.set_user_beam(None if k < 20 * 64 else 18)
            written += super().read_frames(k, [frame[None]], [outputs[0][written:]])
        return written


def test_the_scheduler_tells_its_track_and_a_beam_by_hand_overrides_all():
    graph, scheduler = gr.top_block(), steered_by(WAVEFORM, SCAN)
    graph.connect(isac.ofdm_source(WAVEFORM, frames=22 * 64), scheduler, blocks.null_sink(8))
    store = collect(graph, scheduler, "status")
    run(graph)
    nearest = int(np.abs(DIRECTIONS_DEG - azimuth_of(walking(20 * 64 / RATE))).argmin())
    assert messages(store)[-2:] == [
        {"user_beam": nearest, "user_beam_deg": DIRECTIONS_DEG[nearest], "track_id": 4},
        {"user_beam": 18, "user_beam_deg": 45, "track_id": None},
    ]


@pytest.mark.parametrize(
    ("port", "message", "cause"),
    [
        ("beam_report", to_message({"version": 1, "frame": 0}, np.ones(9, "f4")), "of 64 bursts"),
        ("beam_report", to_message({"version": 1, "frame": 0}, np.full(64, np.inf)), "finite"),
        ("beam_report", to_message({"version": 1}, np.ones(64, "f4")), "with frame"),
        ("beam_report", to_message({"version": 2}, np.ones(64, "f4")), "version 2"),
        ("tracks", pmt.PMT_T, "time_s, tracks"),
        ("tracks", to_message({"time_s": 0.0, "tracks": [vars(track(1, 0, np.nan + 0j))]}), "x_m"),
    ],
)
def test_a_bad_message_is_named_and_ignored(port, message, cause, capfd):
    graph, scheduler = gr.top_block(), isac.beam_scheduler(WAVEFORM, SCAN)
    graph.connect(isac.ofdm_source(WAVEFORM, frames=2), scheduler, blocks.null_sink(8))
    post(scheduler, port, message)
    run(graph)
    assert cause in "".join(capfd.readouterr()) and scheduler.error is None
