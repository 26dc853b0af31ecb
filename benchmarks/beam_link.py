"""Measures the figures of docs/traffic.md for a link that shares its beams with the radar's scan.

    ./run python benchmarks/beam_link.py [bound] [access] [walks]

With no part named it runs them all, for about four minutes.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from gnuradio import blocks, gr, isac
from gnuradio.isac import BeamSchedule, Codebook, dsp
from gnuradio.isac.blocks.messages import fields_of
from gnuradio.isac.dsp import simulation
from gnuradio.isac.dsp.link import LinkReceiver, LinkTransmitter, arq
from gnuradio.isac.dsp.link.beam_management import BeamManager, Pointing
from gnuradio.isac.dsp.phy.ofdm import DEFAULT_BACKOFF_DB, FrameModulator
from gnuradio.isac.dsp.radar import Track
from superframe_trials import pulsed

WAVEFORM, BURSTS = pulsed(), 64
SUPERFRAME_S = BURSTS / WAVEFORM.frame_rate
# As between two simulated Duplex Links: the base sends this many superframes beyond what it has
# heard, and the user answers each in the next. Tracks wait as long after the end of their scan.
AHEAD = 2
# Of a walk, the first second is left to the first access and to the tracker.
WALK_S, SETTLED_S = 5.0, 1.0

Maps = Iterable[tuple[float, list[Track]]]  # the time of each scan's middle, and its tracks


def scan(elements: int, dwell: int = 16, user_bursts: int = 4) -> BeamSchedule:
    codebook = Codebook.of_array(range(-45, 46, 5), elements)
    return BeamSchedule(codebook, codebook, dwell=dwell, user_bursts=user_bursts)


class End:
    """What a Duplex Link does for each superframe, with a full buffer at the base."""

    def __init__(self, sent: dsp.Waveform, received: dsp.Waveform, is_base: bool) -> None:
        self.transmitter = LinkTransmitter(sent, "auto", version=3, reverse=not is_base)
        self.receiver = LinkReceiver(received, version=3, reverse=is_base)
        self.sender = arq.Sender(2 - is_base, SUPERFRAME_S, full_buffer=is_base)
        self.collector = arq.Receiver(2 - is_base, sent.active_subcarriers)
        self._is_base = is_base

    def send(self) -> np.ndarray:
        link = self.transmitter
        if fallback := self.sender.fallback(link.waveform.active_subcarriers):
            link.adapt(fallback)
        for packet in self.sender.packets(*link.codewords()):
            link.send(packet)
        bursts = np.empty((BURSTS, link.waveform.frame_len), np.complex64)
        link.render(FrameModulator(link.waveform), bursts)
        return bursts

    def receive(self, bursts: np.ndarray, time_s: float) -> list[arq.Feedback]:
        feedback = []
        for frame in self.receiver.receive(bursts.ravel()):
            payloads = (packet.payload for packet in frame.packets)
            beam_report = None if self._is_base else frame._beam_report
            feedback.append(self.collector.read(payloads, frame.report, time_s, beam_report)[1])
            self.sender.take(feedback[-1])
            if report := feedback[-1].peer_report:
                self.transmitter.adapt(report)
        return feedback


@dataclass
class Session:
    """A base and a user with X410s, and the same paths and beams in both directions.

    Attributes:
        snr_db: In the peak of a beam, at time 0.
        point: In place of the base's own choice, the user's beam at a time.
        delivered: The bytes that the user got of each superframe.
        pointings: The base's choice for each.
    """

    paths: list
    beams: BeamSchedule
    snr_db: float
    maps: Maps = ()
    point: Callable[[float], int] | None = None
    waveform: dsp.Waveform = WAVEFORM

    def __post_init__(self) -> None:
        forward, reverse = self.waveform, replace(self.waveform, symbols_per_frame=4)
        plain = dsp.Scene(forward, self.paths, noise_db=0).snr(-DEFAULT_BACKOFF_DB)
        noise_db = 10 * np.log10(plain.mean()) - self.snr_db
        self.scenes = [
            dsp.Scene(each, self.paths, None, noise_db, k, None, "x410", beams=self.beams)
            for k, each in enumerate([forward, reverse])
        ]
        self.base, self.user = End(forward, reverse, True), End(reverse, forward, False)
        self.manager, self._maps = BeamManager(forward, self.beams), deque(self.maps)
        self._answers: deque[np.ndarray] = deque()
        self.delivered: list[int] = []
        self.pointings: list[Pointing] = []

    def run(self, duration_s: float) -> "Session":
        for _ in range(round(duration_s / SUPERFRAME_S)):
            self._superframe(len(self.delivered) * BURSTS)
        return self

    def _superframe(self, first: int) -> None:
        time_s, (down, up) = first / self.waveform.frame_rate, self.scenes
        if len(self._answers) > AHEAD:
            for feedback in self.base.receive(self._answers.popleft(), time_s):
                for report in feedback.peer_beam_reports:
                    self.manager.take_report(report)
        due_s = time_s - AHEAD * SUPERFRAME_S - self.beams.period_s(self.waveform) / 2
        while self._maps and self._maps[0][0] <= due_s:
            middle_s, tracks = self._maps.popleft()
            self.manager.take_tracks(tracks, middle_s)
        pointing = self.manager.point(first, BURSTS)
        if self.point:
            pointing = Pointing(self.point(time_s + SUPERFRAME_S / 2))
        self.pointings.append(pointing)
        numbers = first + np.arange(BURSTS)
        pairs = self.beams.beams(self.waveform, numbers, pointing.user_beam).tolist()
        for number, pair in zip(numbers.tolist(), pairs, strict=True):
            down.steer(number, *pair)
            up.steer(number, *pair)
        self._answers.append(up.receive_frames(self.user.send(), first))
        before = self.user.collector.delivered
        self.user.receive(down.receive_frames(self.base.send(), first), time_s + SUPERFRAME_S)
        self.delivered.append(self.user.collector.delivered - before)

    def figures(self, from_s: float) -> tuple[float, float]:
        """Mbit/s, and the share of the superframes of which nothing arrived."""
        delivered = np.array(self.delivered[round(from_s / SUPERFRAME_S) :])
        return 8e-6 * delivered.mean() / SUPERFRAME_S, float(np.mean(delivered == 0))


def standing(azimuth_deg: float) -> simulation.Terminal:
    angle = np.radians(azimuth_deg)
    return simulation.Terminal(simulation.Walker([(5 * np.sin(angle), 5 * np.cos(angle))]))


def best_beam(walker: simulation.Walker, beams: BeamSchedule) -> Callable[[float], int]:
    def point(time_s: float) -> int:
        azimuth_deg = np.degrees(np.arctan2(*walker.position_at(time_s)))
        return int(np.abs(beams.tx.gains(azimuth_deg)).argmax())

    return point


def radar_maps(bodies: list, beams: BeamSchedule) -> Maps:
    """What the blocks track, with an X410 in a furnished room."""
    frames = round(WALK_S * WAVEFORM.frame_rate)
    graph, store = gr.top_block(), blocks.message_debug()
    source = isac.ofdm_source(WAVEFORM, frames=frames, fill_gaps=False)
    targets = [*bodies, simulation.Room(120, max_range_m=20)]
    scene = isac.scene_simulator(WAVEFORM, targets, impairments="x410", beams=beams)
    radar = isac.range_doppler(WAVEFORM, max_range_m=15, max_velocity_mps=5, beams=beams)
    scheduler = isac.beam_scheduler(WAVEFORM, beams)
    detector, tracker = isac.cfar_detector(), isac.tracker()
    graph.connect(source, scheduler, radar, detector)
    graph.connect(scheduler, scene, (radar, 1))
    graph.msg_connect(detector, "targets", tracker, "targets")
    graph.msg_connect(tracker, "tracks", store, "store")
    graph.run()
    maps = (fields_of(store.get_message(k)) for k in range(store.num_messages()))
    return [(each["time_s"], [Track(**track) for track in each["tracks"]]) for each in maps]


def information(beams: BeamSchedule, azimuth_deg: float, snr_db: float, count: int) -> np.ndarray:
    """Of each superframe's data cells, in Mbit/s, with the user's bursts on the best beam."""
    powers = np.abs(beams.tx.gains(azimuth_deg)) ** 2
    used = beams.beams(WAVEFORM, np.arange(count * BURSTS), int(powers.argmax()))[:, 0]
    bits = dsp.spectral_efficiency(10 ** (snr_db / 10) * powers[used], "qpsk")
    return 1e-6 * bits.reshape(count, -1).mean(axis=1) * 204 * 18.75 * WAVEFORM.frame_rate


def bound() -> None:
    """A user who stands at 11°, against the mutual information of the bursts."""
    for snr_db in 5, 10, 20, 30:
        session = Session([standing(11)], scan(8), snr_db).run(4)
        rate, outage = session.figures(SETTLED_S)
        most = information(session.beams, 11, snr_db, len(session.delivered))
        print(
            f"{snr_db} dB: {rate:.1f} Mbit/s, {outage:.0%} without a link; the bound is "
            f"{most.mean():.1f}, and {most.min():.1f} in the worst superframe"
        )


def access() -> None:
    """From the start until the base has a beam within 5° of the user, in 12 directions."""
    for elements, snr_db in (8, 5), (8, 10), (16, 10), (16, 25):
        times_s = []
        for azimuth_deg in range(-44, 45, 8):
            session, error_deg = Session([standing(azimuth_deg)], scan(elements), snr_db), 90.0
            while error_deg > 5 and len(session.pointings) < WALK_S / SUPERFRAME_S:
                if (beam := session.run(SUPERFRAME_S).pointings[-1].user_beam) is not None:
                    error_deg = abs(session.beams.tx.directions_deg[beam] - azimuth_deg)
            times_s.append((len(session.pointings) - 1) * SUPERFRAME_S)
        median_s, most_s = np.median(times_s), max(times_s)
        print(f"{elements} elements, {snr_db} dB: median {median_s:.2f} s, at most {most_s:.2f}")


def crossing(distance_m: float) -> simulation.Walker:
    """At a slant, since the radar needs a Doppler shift."""
    near, far = (-2.5, 0.85 * distance_m), (2.5, 1.15 * distance_m)
    return simulation.Walker([near, far, near], seed=1)


def walks() -> None:
    """The user crosses and turns back, while someone else crosses the other way."""
    other = simulation.Walker([(4, 5), (-4, 6.5)], seed=2)
    print("m, elements, dB; then Mbit/s and the time without a link for each way")
    for distance_m in 3, 8:
        user = crossing(distance_m)
        for elements in 8, 16:
            beams = scan(elements)
            ways = {
                "track": {"beams": beams, "maps": radar_maps([user, other], beams)},
                "reports": {"beams": beams},
                "best": {"beams": beams, "point": best_beam(user, beams)},
                "sweep 0.2 s": {"beams": scan(elements, 1, 20)},
                "sweep 1 s": {"beams": scan(elements, 1, 102)},
            }
            for snr_db in 10, 25:
                cells = []
                for name, way in ways.items():
                    session = Session([simulation.Terminal(user)], snr_db=snr_db, **way).run(WALK_S)
                    cells.append("{} {:.1f}, {:.0%}".format(name, *session.figures(SETTLED_S)))
                    if name == "track":
                        share = np.mean([each.track_id is not None for each in session.pointings])
                        cells[-1] += f" (followed for {share:.0%})"
                print(f"{distance_m}, {elements}, {snr_db}: {' | '.join(cells)}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (bound, access, walks)}
    for wanted in sys.argv[1:] or parts:
        if wanted not in parts:
            sys.exit(f"there is no part {wanted!r}: choose from {', '.join(parts)}")
        parts[wanted]()
