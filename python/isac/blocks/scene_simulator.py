"""The scene simulator."""

import threading
from typing import Any

import numpy as np
from gnuradio import gr

from ..dsp.simulation.presets import Impairments
from ..dsp.simulation.scene import Level, Scene, Targets
from ..dsp.waveform import Waveform
from .base import CHUNK_LEN, Block, Ports
from .frame_finder import FrameFinder


class scene_simulator(Block):
    """Echoes, leakage and noise for the transmitted stream, sample for sample, with its tags.

    The frame tags set the time, so the gaps between frames may be left out. A fractional delay
    looks 32 samples ahead, and an amplifier 31 more, but never past the end of a frame: each frame
    is delivered as soon as it is in. A finite stream that ends elsewhere loses those last samples.

    The arguments are those of `dsp.Scene`.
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
    ) -> None:
        super().__init__([np.complex64], [np.complex64])
        self._scene = Scene(waveform, targets, leakage_db, noise_db, seed, max_range_m, impairments)
        self._settings: dict[str, Any] = {
            "targets": targets,
            "leakage_db": leakage_db,
            "noise_db": noise_db,
            "seed": seed,
            "max_range_m": max_range_m,
            "impairments": impairments,
        }
        self._changing = threading.Lock()
        self._clock = 0
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.reserve_output(2 * CHUNK_LEN)
        self.reserve_input(2 * CHUNK_LEN)

    def set_targets(self, targets: Targets) -> None:
        with self._changing:
            self._scene.set_targets(targets)
            self._settings["targets"] = targets

    def set_leakage_db(self, leakage_db: Level) -> None:
        with self._changing:
            self._scene.set_leakage_db(leakage_db)
            self._settings["leakage_db"] = leakage_db

    def set_noise_db(self, noise_db: Level) -> None:
        with self._changing:
            self._scene.set_noise_db(noise_db)
            self._settings["noise_db"] = noise_db

    def _rewind(self) -> None:
        super()._rewind()
        with self._changing:
            self._scene, self._clock = Scene(self._scene.waveform, **self._settings), 0

    def start(self) -> bool:
        waveform, self.needed = self._scene.waveform, 1
        self._finder = FrameFinder(self, waveform.frame_len, waveform.period_len)
        return super().start()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        x, out = inputs[0], outputs[0]
        starts = dict(self._finder.tagged(len(x)))
        positions = iter(starts)
        done = next_start = 0
        self.needed = 1
        while done < min(len(x), len(out)):
            if done in starts:
                self._clock = starts[done] * self._scene.waveform.period_len
            while next_start <= done:
                next_start = next(positions, len(x) + 1)
            edge = min(done + self._samples_to_edge(), next_start)
            end = min(edge if edge <= len(x) else len(x) - self._scene.lookahead, len(out))
            if end <= done:
                self.needed = len(x) - done + 1
                break
            with self._changing:
                self._scene.receive(x[done:end], self._clock, x[end:edge], out[done:end])
            self._clock += end - done
            done = end
        self.consume_each(done)
        return done

    def _samples_to_edge(self) -> int:
        """How far it is to the end of the current frame or gap."""
        waveform = self._scene.waveform
        place = self._clock % waveform.period_len
        return (waveform.frame_len if place < waveform.frame_len else waveform.period_len) - place
