"""The scene simulator."""

import sys
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from gnuradio import gr

from ..dsp.phy.schedule import BeamSchedule
from ..dsp.phy.waveform import Waveform
from ..dsp.simulation.bodies import Traveller
from ..dsp.simulation.presets import Impairments
from ..dsp.simulation.scene import Level, Scene, Targets
from .base import CHUNK_LEN, Block, Ports
from .beam_tags import beams_at
from .frame_finder import FrameFinder
from .messages import to_message

_TRUTHS_PER_S = 10
# So many samples are worth a call. With the look ahead, they must fit the smallest buffer, of 511.
_LEAST_STEP = 64


class scene_simulator(Block):
    """Echoes, leakage and noise for the transmitted stream, sample for sample, with its tags.

    The frame tags set the time, so the gaps between frames may be left out. The filters look 415
    samples ahead, and an amplifier 23 more, but never past the end of a frame: each frame is
    delivered as soon as it is in. A finite stream that ends elsewhere loses up to 501 samples.

    The arguments are those of `dsp.Scene`. There is an output for each of `antennas_m`. With
    `beams`, each frame has those that a `beam_scheduler` has tagged it with.

    Ten times in a second of signal, the message output `truth` gives a dictionary of `time_s` and
    `people`, a list with the `x_m` and `y_m` of each walker, car and drone.
    """

    def __init__(
        self,
        waveform: Waveform,
        targets: Targets = (),
        leakage_db: Level = "auto",
        noise_db: Level = "auto",
        seed: int = 0,
        max_range_m: float | None = None,
        impairments: Impairments = None,
        antennas_m: Sequence[float] = (),
        receiver: Sequence[float] | None = None,
        beams: BeamSchedule | None = None,
    ) -> None:
        scene = Scene(
            waveform,
            targets,
            leakage_db,
            noise_db,
            seed,
            max_range_m,
            impairments,
            antennas_m,
            receiver,
            beams,
        )
        ports = range(len(scene.antennas_m) or 1)
        super().__init__([np.complex64], [np.complex64 for _ in ports])
        self._scene, self._clock, self._has_beams = scene, 0, beams is not None
        self.set_tag_propagation_policy(gr.TPP_ALL_TO_ALL)
        for port in ports:
            self.reserve_output(2 * CHUNK_LEN, port)
        self.reserve_input(2 * CHUNK_LEN)
        self.announce("truth", is_pdu=False)

    def set_targets(self, targets: Targets) -> None:
        with self._changing:
            self._scene.set_targets(targets)

    def set_leakage_db(self, leakage_db: Level) -> None:
        with self._changing:
            self._scene.set_leakage_db(leakage_db)

    def set_noise_db(self, noise_db: Level) -> None:
        with self._changing:
            self._scene.set_noise_db(noise_db)

    def _rewind(self) -> None:
        super()._rewind()
        with self._changing:
            self._scene.rewind()
            self._clock = 0

    def start(self) -> bool:
        waveform, self.needed = self._scene.waveform, 1
        self._last_turn = -1
        self._finder = FrameFinder(self, waveform.frame_len, waveform.period_len)
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """What it looks ahead at fits the smallest buffer, and so is never gathered."""
        return [self.needed] * ninputs

    def process(self, inputs: Ports, outputs: Ports) -> int:
        x, room, waveform = inputs[0], min(map(len, outputs)), self._scene.waveform
        starts = dict(self._finder.tagged(len(x)))
        for place, beams in beams_at(self, starts, len(x)).items() if self._has_beams else ():
            self._scene.steer(starts[place], beams.tx, beams.rx)
        places, done, self.needed = [*starts, sys.maxsize], 0, 1
        while done < min(len(x), room):
            if done in starts:
                self._clock = starts[done] * waveform.period_len
            if count := self._whole_frames(starts, done, min(len(x), room)):
                end = done + count * waveform.frame_len
                frames, *ys = (port[done:end].reshape(count, -1) for port in (x, *outputs))
                with self._changing:
                    self._scene.receive_frames(frames, starts[done], self._as_result(ys))
                self._clock += (count - 1) * waveform.period_len + waveform.frame_len
                done = end
                continue
            edge = min(done + self._samples_to_edge(), places[bisect_right(places, done)])
            end = min(edge if edge <= len(x) else len(x) - self._scene.lookahead, room)
            if done and end < edge:  # the rest may soon be whole, which is quicker
                break
            if end <= done:
                self.needed = min(self._scene.lookahead + _LEAST_STEP, edge - done)
                break
            ys = [y[done:end] for y in outputs]
            with self._changing:
                self._scene.receive(x[done:end], self._clock, x[end:edge], self._as_result(ys))
            self._clock += end - done
            done = end
        self.consume_each(done)
        if self.is_heard("truth"):
            self._tell_truth()
        return done

    def _tell_truth(self) -> None:
        time_s = self._clock / self._scene.waveform.sample_rate
        if (turn := int(time_s * _TRUTHS_PER_S)) != self._last_turn:
            self._last_turn = turn
            travellers = (each for each in self._scene.targets if isinstance(each, Traveller))
            places = (each.position_at(time_s).tolist() for each in travellers)
            people = [{"x_m": x_m, "y_m": y_m} for x_m, y_m in places]
            self.publish("truth", to_message({"time_s": time_s, "people": people}))

    def _as_result(self, ys: list[np.ndarray]) -> Any:
        return ys if self._scene.antennas_m else ys[0]

    def _whole_frames(self, starts: dict[int, int], first: int, end: int) -> int:
        """How many frames of successive periods lie side by side between two positions."""
        length, count = self._scene.waveform.frame_len, 0
        places = [place for place in starts if place >= first]
        for place, following in pairwise([*places, end]):
            is_next = place == first + count * length and starts[place] == starts[first] + count
            if not is_next or min(following, end) < place + length:
                break
            count += 1
        return count

    def _samples_to_edge(self) -> int:
        """How far it is to the end of the current frame or gap."""
        waveform = self._scene.waveform
        place = self._clock % waveform.period_len
        return (waveform.frame_len if place < waveform.frame_len else waveform.period_len) - place
