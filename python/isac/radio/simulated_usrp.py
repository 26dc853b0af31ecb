"""The simulated USRP."""

import cmath
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

from ..blocks.base import CHUNK_LEN, Block, Ports
from ..blocks.beam_tags import beams_at
from ..dsp import checks
from ..dsp.calibration.loop import MAX_LOOP_DELAY
from ..dsp.phy.schedule import BeamSchedule
from ..dsp.phy.waveform import Waveform
from ..dsp.simulation.coloured_noise import ColouredNoise
from ..dsp.simulation.front_end import FrontEnd
from ..dsp.simulation.hardware import BASEBAND_PARTS
from ..dsp.simulation.impairments import BurstInterference, Tone
from ..dsp.simulation.presets import Impairments, parts_of, preset
from ..dsp.simulation.scene import Level, Scene, Targets
from ..dsp.units import from_db
from .clock import LENGTH_TAG, TX_TIME, WORD_LEN, Clock
from .simulated_front_end import CLOCK_RATES, SimulatedSink, SimulatedSource, x410_clock_rate
from .simulated_link import HostLink

FAULTS = ("late", "underflow", "overflow", "sequence_error")
_STALE_EVENT_S = 0.1
_OVERFLOW_RESTART_S = 0.05
_MAX_STALL_PERIODS = 6
_PACKET_LEN = 1996
# The host is taken to be this far ahead of the radio, except when a fault stalls it.
_HOST_AHEAD_S = 1.0
_BUFFER_S = 0.05
_NOISE_LEN = 2**17
_LEAKAGE_DB, _NOISE_DB = -30, -60


class simulated_usrp(Block):
    """An X410 that looks at a scene. It stands in for gr-uhd's sink and source together.

    The input takes bursts tagged `tx_time` and `burst_len`, at most one a frame period. The output
    and `async_msgs` give what gr-uhd gives. Its time moves only with the bursts, so a slow computer
    causes no faults. Time 0 of the scene is the first burst.

    It coerces settings as an X410 does, rounds and clips to 16 bits both ways, and draws a new loop
    delay and phase at each start. With interference, the gaps between bursts are simulated too,
    which takes longer.

    With the fault "late", the host stalls for up to six periods, and the bursts that fall due are
    lost. With "underflow", a burst breaks off before such a stall. With "overflow", reception stops
    within a frame and resumes 50 ms later, possibly shifted by a fraction of a sample. With
    "sequence_error", a burst loses a packet and its rest is sent early. The async event of a
    transmit fault comes up to 100 ms late.

    Args:
        waveform: Gives the frame period, and the scene its sample rate and carrier.
        targets: As for `dsp.Scene`. Like the two levels, they hold at gains of 0 dB.
        leakage_db: The gain of the direct path; None for none. "auto" is the preset's, or −30.
        noise_db: The noise power, relative to full scale; None for none. "auto" is the preset's,
            or −60.
        max_range_m: A point target that leaves 0 to this range comes back in at the other end.
        clock_rate: The master clock rate in Hz. None picks the one that suits the waveform.
        loop_delay_samples: The radio's least delay from transmitter to receiver.
        delay_spread_samples: At each start, up to this much is added at random.
        flat_response: Leave out the filters' droop and dispersion, as if calibrated.
        invert_spectrum: There is a converter that mirrors the spectrum.
        faults: The fault that hits each of some bursts, which are counted from 0: "late",
            "underflow", "overflow" or "sequence_error".
        fault_probability: The chance that one of them hits any other burst.
        real_time: Run no faster than the wall clock, for displays.
        seed: Seeds all that is random.
        impairments: As for `dsp.Scene`. The transmit gain drives the amplifier, and the receive
            gain the ADC.
        beams: As for `dsp.Scene`. Each burst has those of its tag `isac_beam`, with no driver.

    Attributes:
        sink: Has the methods of gr-uhd's sink that the transceiver calls.
        source: Likewise for the source.
        loop_delay_samples: The true delay since the last start.
    """

    def __init__(
        self,
        waveform: Waveform,
        targets: Targets = (),
        *,
        leakage_db: Level = "auto",
        noise_db: Level = "auto",
        max_range_m: float | None = None,
        clock_rate: float | None = None,
        loop_delay_samples: float = 150,
        delay_spread_samples: float = 8,
        flat_response: bool = False,
        invert_spectrum: bool = False,
        faults: Mapping[int, str] | None = None,
        fault_probability: float = 0,
        real_time: bool = False,
        seed: int = 0,
        impairments: Impairments = None,
        beams: BeamSchedule | None = None,
    ) -> None:
        super().__init__([np.complex64], [np.complex64])
        radio = preset(impairments)
        if leakage_db == "auto":
            leakage_db = _LEAKAGE_DB if radio.leakage_db is None else radio.leakage_db
        if noise_db == "auto":
            noise_db = _NOISE_DB if radio.noise_db is None else radio.noise_db
        before_gain = radio.without(*BASEBAND_PARTS)
        self._scene = Scene(
            waveform, targets, leakage_db, noise_db, seed, max_range_m, before_gain, beams=beams
        )
        self._waveform = waveform
        self._has_interference = radio != radio.without(Tone, BurstInterference)
        self._rng, self._start_rng = (np.random.default_rng([seed, k]) for k in (1, 2))
        colours = parts_of(radio, ColouredNoise)
        self._noise = Scene(
            waveform, noise_db=noise_db, seed=seed + 1, impairments=colours
        ).receive(np.zeros(_NOISE_LEN))
        self._silence: dict[float, np.ndarray] = {}
        if clock_rate is None:
            clock_rate = x410_clock_rate(waveform.sample_rate)
        self._clock_rate = checks.choice("clock_rate", clock_rate, CLOCK_RATES)
        self._ticks_per_cycle = 2 if clock_rate < 400e6 else 4
        least = checks.number("loop_delay_samples", loop_delay_samples, 0, MAX_LOOP_DELAY)
        spread = checks.number("delay_spread_samples", delay_spread_samples, 0, MAX_LOOP_DELAY)
        self._delays = (least, least + spread)
        self._front_end = FrontEnd(
            self._scene,
            radio,
            checks.choice("flat_response", flat_response, [False, True]),
            checks.choice("invert_spectrum", invert_spectrum, [False, True]),
        )
        self._real_time = checks.choice("real_time", real_time, [False, True])
        if not isinstance(faults, Mapping | None):
            raise ValueError(f"faults must be like {{10: 'late'}}, not {faults!r}")
        self._faults = {
            checks.integer("a key of faults", burst): checks.choice("faults", kind, FAULTS)
            for burst, kind in (faults or {}).items()
        }
        self.set_fault_probability(fault_probability)
        self.loop_delay_samples = math.nan
        self._clock = Clock(clock_rate, clock_rate)
        self._host_time = int(self._rng.integers(2**40))
        self.sink = SimulatedSink(clock_rate, self._time_now, beams is not None)
        self.source = SimulatedSource(clock_rate, self._time_now)
        for side in (self.sink, self.source):
            side.set_samp_rate(waveform.sample_rate)
        self.reserve_output(min(2 * CHUNK_LEN, math.ceil(_BUFFER_S * waveform.sample_rate)))
        self.announce("async_msgs")

    def set_targets(self, targets: Targets) -> None:
        with self._changing:
            self._scene.set_targets(targets)

    def set_fault_probability(self, fault_probability: float) -> None:
        self._fault_probability = checks.number("fault_probability", fault_probability, 0, 1)

    def _time_now(self) -> Any:
        return self._clock.to_spec(self._host_time - self._host_time % WORD_LEN)

    def start(self) -> bool:
        self._clock = Clock(self._clock_rate, self.source.get_samp_rate())
        self._link: HostLink | None = None
        self._parts: list[np.ndarray] = []
        self._missing = self._bursts = self._free = self._steered = 0
        self.loop_delay_samples = self._start_rng.uniform(*self._delays)
        self._phase = cmath.exp(2j * math.pi * self._start_rng.random())
        self.needed = 1
        return super().start()

    def stop(self) -> bool:
        self._host_time = max(self._host_time, self._free)
        self.source.continuous = True
        self.source.captures.clear()
        return super().stop()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        if not self._link:
            self.consume_each(self._take(inputs[0]))
        written = self._link.drain(outputs[0]) if self._link else 0
        self.needed = 0 if self._link else 1
        return written

    def _take(self, samples: np.ndarray) -> int:
        """Gathers the next burst, reading its tags as strictly as gr-uhd. Returns what it used."""
        if not self._missing:
            lengths = self.get_tags_in_window(0, 0, len(samples), pmt.intern(LENGTH_TAG))
            gap = lengths[0].offset - self.nitems_read(0) if lengths else len(samples)
            if gap:
                self.logger.error(f"Tag gap: dropped {gap} samples that belong to no burst")
                return gap
            times = self.get_tags_in_window(0, 0, 1, TX_TIME)
            if not times:
                raise ValueError("the simulated USRP sends timed bursts only: there is no tx_time")
            self._due = self._clock.from_tag(times[0].value)
            self._missing = checks.integer(LENGTH_TAG, pmt.to_long(lengths[0].value), 1)
            self._beams = beams_at(self, [0], 1)[0] if self.sink.has_beams else None
        self._parts.append(samples[: self._missing].copy())
        self._missing -= (used := len(self._parts[-1]))
        if not self._missing:
            self._run_period(np.concatenate(self._parts), self._due)
            self._parts.clear()
        return used

    def _run_period(self, burst: np.ndarray, due: int) -> None:
        """Sends a burst, and receives up to where the next one may start."""
        decimation = self._clock.decimation
        end = due + max(self._waveform.period_len, len(burst)) * decimation
        if self._link is None:
            start = (due // decimation - int(self._rng.integers(_PACKET_LEN))) * decimation
            self._link = HostLink(self, self._clock, self.source, max(start, 0))
            self._first, self._wall_start = due, time.monotonic()
        if self._beams:  # the periods that were skipped have the next burst's beams
            frame = (due - self._first) // (self._waveform.period_len * decimation)
            for each in range(self._steered, frame + 1):
                self._scene.steer(each, self._beams.tx, self._beams.rx)
            self._steered = frame + 1
        if self._real_time:
            elapsed = (due - self._first) / self._clock_rate
            time.sleep(min(max(self._wall_start + elapsed - time.monotonic(), 0), 1))
        fault = self._faults.get(self._bursts)
        if fault is None and self._rng.random() < self._fault_probability:
            fault = FAULTS[self._rng.integers(len(FAULTS))]
        self._bursts += 1
        sent = self._transmit(self._link, burst, due, fault)
        if self.source.continuous:
            self._receive(self._link, sent, due, end, len(burst) * (fault == "overflow"))
        elif self.source.captures:
            self._capture(self._link, sent, due, fault == "overflow")
        self._free = max(self._free, end)
        self._host_time = max(self._host_time, due - self._clock.ticks(_HOST_AHEAD_S))

    def _transmit(
        self, link: HostLink, burst: np.ndarray, due: int, fault: str | None
    ) -> np.ndarray:
        """Reports on a burst, and returns what of it leaves the antenna."""
        decimation, rng = self._clock.decimation, self._rng
        cut = int(rng.integers(len(burst)))
        stall = int(rng.integers(_MAX_STALL_PERIODS * self._waveform.period_len)) * decimation + 1
        stale = self._clock.ticks(_STALE_EVENT_S * rng.random())
        if fault == "late":
            self._host_time = max(self._host_time, due + stall)
        if due < max(self._host_time, self._free) or due % self._ticks_per_cycle:
            noticed = max(self._host_time, due)
            link.report(["time_error"] * 2, noticed, noticed + stale)
            return burst[:0]
        if fault == "underflow":
            dry = due + cut * decimation
            self._host_time = dry + stall
            link.report(["underflow"], dry, dry + stale)
            link.report(["time_error"] * 2, self._host_time, self._host_time + stale)
            return burst[:cut]
        if fault == "sequence_error":
            link.report(["seq_error"], None, due + stale)
            burst = np.concatenate([burst[:cut], burst[cut + _PACKET_LEN :]])
        end = due + len(burst) * decimation
        link.report(["burst_ack"], end, end)
        return burst

    def _capture(self, link: HostLink, sent: np.ndarray, due: int, overflows: bool) -> None:
        command = self.source.captures.popleft()
        start = self._clock.from_spec(command.time_spec)
        count = int(self._rng.integers(command.num_samps)) if overflows else command.num_samps
        link.restart_at(start - start % self._ticks_per_cycle)
        self._receive(link, sent, due, link.tick + count * self._clock.decimation, 0)
        if overflows:  # the host waits for the rest in vain
            self._host_time = max(self._host_time, link.tick + self._clock.ticks(_HOST_AHEAD_S))

    def _receive(
        self, link: HostLink, sent: np.ndarray, due: int, end: int, overflow_within: int
    ) -> None:
        """Queues the samples up to `end`, or up to an overflow within that many after `due`."""
        decimation, gain = self._clock.decimation, math.sqrt(from_db(self.source.get_gain()))
        if overflow_within:
            end = min(end, due + int(self._rng.integers(overflow_within)) * decimation)
        self._listen(link, min(due, end), gain)
        if len(sent) and link.tick < end:
            missed, spare = divmod(due - link.tick, decimation)
            echo = self._front_end.to_host(self._echo(sent, due, spare / decimation), gain)
            link.send(echo[-missed:][: (end - link.tick) // decimation])
        self._listen(link, end, gain)
        if overflow_within:  # UHD restarts on any cycle of the FPGA, whatever the decimation
            restart = link.tick + self._clock.ticks(_OVERFLOW_RESTART_S)
            restart += int(self._rng.integers(_PACKET_LEN * decimation))
            link.overflow(restart - restart % self._ticks_per_cycle)

    def _listen(self, link: HostLink, end: int, gain: float) -> None:
        """Queues what is received between bursts. Noise repeats, which interference must not."""
        decimation = self._clock.decimation
        if self._has_interference:
            while (count := min((end - link.tick) // decimation, _NOISE_LEN)) > 0:
                heard = self._front_end.listen(count, (link.tick - self._first) // decimation)
                link.send(self._front_end.to_host(heard, gain))
            return
        if gain not in self._silence:
            self._silence = {gain: self._front_end.to_host(self._noise, gain)}
        link.send_until(end, self._silence[gain])

    def _echo(self, sent: np.ndarray, due: int, sent_at: float) -> np.ndarray:
        clock = (due - self._first) // self._clock.decimation
        delay = self.loop_delay_samples + sent_at
        gain = math.sqrt(from_db(self.sink.get_gain())) * self._phase
        with self._changing:
            return self._front_end.round_trip(sent, clock, delay, gain)
