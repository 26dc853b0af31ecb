"""The range-Doppler processor."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ..dsp import checks
from ..dsp.phy.schedule import BeamSchedule
from ..dsp.phy.waveform import Waveform
from ..dsp.radar import CompensationStage, Limits, ModemStage, Processing
from ..dsp.radar.cpi.measurement import measurement_len
from ..dsp.radar.cpi.turn_integrator import TurnIntegrator, frames_in_map, in_turns, integrator_for
from ..dsp.units import to_db
from .base import CHUNK_LEN, MAX_QUEUED_S, Ports
from .beam_tags import beams_at
from .frame_finder import FRAME_KEY
from .frames import CORRECTION_KEY, FrameReader
from .load_shedder import LoadShedder
from .maps import MAP_KEY, MapSettings, describe
from .messages import vector_of


class range_doppler(FrameReader, MapSettings):
    """Makes range-Doppler maps for a `cfar_detector`, and logs their limits as it starts.

    Input 0 is what was sent, and input 1 what was received, sample for sample. Further antennas
    have further inputs. If input 0 has no frame tags, it must start with a frame; the gaps between
    frames may be there or not.
    A tag `isac_correction` on input 1, with a complex value for each active subcarrier, multiplies
    the received subcarriers from the next frame that starts at or after it.

    A map of several frames comes out with its last frame or, if that is missing, with the next one.

    Args:
        background: The empty scene's complex gain on each active subcarrier, to be subtracted.
        learn_background: Take the scene to be empty, and average it into the background.
        reflector: The (range_m, azimuth_deg) of a fixed reflector. The next map then calibrates the
            antennas on it, and logs the `leakage_phases_deg` that hold from there on.
        live: For a radio, which cannot wait: skip frames rather than fall behind. The log and
            `health` say what that costs.
        relies_on_prefix: By default only a live radar leaves echoes from beyond the prefix as they
            are, since restoring them takes many times as long.
        modem, compensator: Your own stages, as for `dsp.radar.Integrator`.
        beams: The schedule of the `beam_scheduler` that has tagged input 0. A map is then one scan
            or, with a dwell of 1, as many whole scans as `frames` holds. A background has a row for
            each beam. Transmit antennas that take turns form a virtual array with `antennas_m`,
            and `leakage_phases_deg` is for all of its elements.

    The other arguments are those of `dsp.radar.Processing`.
    """

    def __init__(
        self,
        waveform: Waveform,
        *,
        filter: str = "matched",
        regularisation: float = 0.1,
        window: str = "auto",
        remove: str = "static",
        frames: int = 1,
        max_range_m: float | None = None,
        max_velocity_mps: float | None = None,
        oversampling: int = 1,
        background: ArrayLike | None = None,
        learn_background: bool = False,
        clean_up: bool = True,
        antennas_m: Sequence[float] = (),
        leakage_phases_deg: Sequence[float] = (),
        reflector: Sequence[float] | None = None,
        live: bool = False,
        modem: ModemStage | None = None,
        compensator: CompensationStage | None = None,
        beams: BeamSchedule | None = None,
        relies_on_prefix: bool | None = None,
    ) -> None:
        settings: dict[str, Any] = {
            "remove": remove,
            "frames": frames,
            "max_velocity_mps": max_velocity_mps,
            "leakage_phases_deg": leakage_phases_deg,
        }
        processing = Processing(
            waveform,
            filter=filter,
            regularisation=regularisation,
            window=window,
            max_range_m=max_range_m,
            oversampling=oversampling,
            clean_up=clean_up,
            antennas_m=antennas_m,
            relies_on_prefix=bool(live) if relies_on_prefix is None else relies_on_prefix,
            **(settings if beams is None else {"remove": "nothing"}),
        )
        inputs, frames = 1 + processing.antennas, processing.frames
        if beams is not None:
            processing = in_turns(processing, beams, **settings)
            frames = frames_in_map(processing)
        self._integrator = integrator_for(processing, modem=modem, compensator=compensator)
        self._map_len, self._inputs = measurement_len(self._integrator.processing), inputs
        super().__init__(
            waveform.frame_len, True, inputs, [np.float32], self._map_len, waveform.period_len
        )
        self.share_in_run = 1 / max(frames - 1, 1)
        queued = max(
            4, round(min(MAX_QUEUED_S * waveform.frame_rate, 4 * CHUNK_LEN / waveform.frame_len))
        )
        maps = max(4, min(queued, 12 * CHUNK_LEN // self._map_len))
        self.set_live(live)
        self._new_shedder = partial(LoadShedder, waveform, frames)
        self._shedder = self._new_shedder()
        if live:  # maps that wait for the detector are a delay too
            queued, maps = self._shedder.capacity, 4
        self._step_len = (queued + 1) // 2 * waveform.period_len
        self.reserve_input(queued * waveform.frame_len)
        self.reserve_output(maps * self._map_len + 1)  # one item always stays free
        self._integrator.set_background(background)
        self._is_learning = bool(learn_background)
        self._corrections: list[tuple[int, Any]] = []
        self._tags_read, self._last_correction = 0, pmt.PMT_NIL
        self.set_reflector(reflector)

    def limits(self) -> Limits:
        """The resolution and the extent of the maps."""
        return self._integrator.processing.limits

    def background(self) -> np.ndarray | None:
        """The background that was set or learnt."""
        with self._changing:
            return self._integrator.background()

    def leakage_phases_deg(self) -> Sequence[float]:
        """Those that were set, or calibrated on the reflector."""
        return self._integrator.processing.leakage_phases_deg

    def health(self) -> dict[str, float]:
        """The frames used and skipped, and the SNR that skipping costs a target over that time."""
        used, skipped = self._shedder.used, self._shedder.skipped
        loss_db = float(to_db(1 + skipped / max(used, 1)))
        return {"frames": used, "frames_skipped": skipped, "snr_loss_db": loss_db}

    def set_live(self, live: bool) -> None:
        """The buffers keep the sizes that the constructor chose."""
        self._is_live = bool(checks.choice("live", live, [False, True]))

    def set_leakage_phases_deg(self, leakage_phases_deg: Sequence[float]) -> None:
        self._change(leakage_phases_deg=leakage_phases_deg)

    def set_reflector(self, reflector: Sequence[float] | None) -> None:
        place = checks.numbers("reflector", reflector)
        if place and (len(place) != 2 or not self._integrator.processing.antennas_m[1:]):
            raise ValueError(
                f"reflector must be (range_m, azimuth_deg), with antennas_m, not {reflector}"
            )
        self._reflector = place

    def set_background(self, background: ArrayLike | None) -> None:
        with self._changing:
            self._integrator.set_background(background)

    def set_learn_background(self, learn_background: bool) -> None:
        """Each time that learning is switched on, it starts afresh."""
        with self._changing:
            if learn_background and not self._is_learning:
                self._integrator.set_background(None)
            self._is_learning = bool(learn_background)

    def _change(self, **setting: Any) -> None:
        with self._changing:
            self._integrator.processing = replace(self._integrator.processing, **setting)

    def _rewind(self) -> None:
        super()._rewind()
        with self._changing:
            self._integrator.rewind()
        self._shedder = self._new_shedder()

    def start(self) -> bool:
        self._corrections, self._tags_read, self._last_correction = [], 0, pmt.PMT_NIL
        for line in str(self.limits()).splitlines():
            self.logger.info(line)
        return super().start()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        first, length = self.position, min(map(len, inputs))
        for at, value in self.input_tags(1, CORRECTION_KEY, length):
            if first + at >= self._tags_read and not pmt.equal(value, self._last_correction):
                self._corrections.append((first + at, value))
                self._last_correction = value
        self._tags_read = max(self._tags_read, first + length)
        self._check_step(length)
        if self._is_live:
            skipped, length = self._keep_up(inputs[0][:length], len(outputs[0]))
            if skipped:
                self.consume_each(skipped)
                return 0
        # With half a buffer at a time, the blocks that fill it need not wait.
        return super().process([x[: min(length, self._step_len)] for x in inputs], outputs)

    def _keep_up(self, x: np.ndarray, room: int) -> tuple[int, int]:
        """How many samples to skip or, if none, to take."""
        whole = [each for each in self.frame_starts(x) if each[0] + self._frame_len <= len(x)]
        if not whole:
            return 0, len(x)
        chosen = self._shedder.choose([number for _, number in whole], room // self._map_len)
        if chosen.start and self._shedder.is_time_to_warn():
            skipped, loss_db = self._shedder.skipped, self.health()["snr_loss_db"]
            self.logger.warn(
                f"cannot keep up, and has skipped {skipped / (skipped + self._shedder.used):.0%} "
                f"of the frames. Over time that costs {loss_db:.1f} dB of SNR"
            )
        ends = [0, *(position + self._frame_len for position, _ in whole)]
        return ends[chosen.start], ends[chosen.stop]

    def _check_step(self, length: int) -> None:
        """By the first few tags of each call, since short frames have thousands."""
        reach = min(length, 4 * self._frame_len)
        sent, *received = (
            {at: pmt.write_string(value) for at, value in self.input_tags(port, FRAME_KEY, reach)}
            for port in range(self._inputs)
        )
        if any(sent[at] != tags[at] for tags in received for at in sent.keys() & tags.keys()):
            self.warn_once("sent and received are out of step: their frame numbers differ")

    def read_frames(self, index: int, frames: Sequence[np.ndarray], outputs: Ports) -> int:
        sent, *received = frames
        written = done = 0
        self._shedder.used += len(sent)
        starts = range(self.first_at, self.first_at + sent.size, self._frame_len)
        tags = beams_at(self, starts, starts.stop) if self._integrator.processing.turns else {}
        bursts = [tag.burst for tag in tags.values()]
        with self._changing:
            while done < len(sent):
                start = self.position + self.first_at + done * self._frame_len
                self._apply_corrections(start)
                end = len(sent)
                if self._corrections:
                    end = done - (start - self._corrections[0][0]) // self._frame_len
                if isinstance(self._integrator, TurnIntegrator):
                    self._integrator.frame = index + done
                    self._integrator.skipped = index + done - bursts[done]
                    end = min(
                        end, done + 1 + int(np.argmax([*(np.diff(bursts[done:]) != 1), True]))
                    )
                if self._is_learning:
                    self._integrator.learn_background(sent[done], [y[done] for y in received])
                end = done + 1 if self._is_learning or self._reflector else end
                written += self._map_len * self._integrator.add_run(
                    index + done,
                    sent[done:end],
                    [y[done:end] for y in received],
                    outputs[0][written:],
                )
                done = end
                if written:
                    self._see_to_antennas()
            description = describe(self._integrator.processing)
        first = self.nitems_written(0) + self.written
        for offset in range(first, first + written, self._map_len):
            self.add_item_tag(0, offset, MAP_KEY, description)
        return written

    def _see_to_antennas(self) -> None:
        if self._reflector:
            place, self._reflector = self._reflector, ()
            try:
                phases = self._integrator.calibrate_antennas(*place)
                self.logger.warn(f"calibrated. For later runs, set leakage_phases_deg to {phases}")
            except ValueError as error:
                self.logger.error(f"the antennas are not calibrated: {error}")
        elif self._integrator.processing.antennas_m[1:] and not self.leakage_phases_deg():
            self.warn_once(
                "the antennas are not calibrated, and are taken to be in phase. A radio's are "
                "not: set reflector, or leakage_phases_deg"
            )
        for note in self._integrator.notes:
            self.warn_once(note)

    def _apply_corrections(self, start: int) -> None:
        """Applies those that lie at or before this place in the stream."""
        while self._corrections and self._corrections[0][0] <= start:
            _, value = self._corrections.pop(0)
            try:
                self._integrator.set_correction(vector_of(value))
            except ValueError as error:
                self.logger.warn(f"ignored an {CORRECTION_KEY} tag: {error}")
