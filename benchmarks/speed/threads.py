"""The share of each job that one thread does alone, and what Amdahl's law predicts from it.

The pool's CPU time gives it. Unlike the speed-up, that holds where virtual cores share a real one.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np
from gnuradio.isac import bindings, dsp
from gnuradio.isac.bindings.samples import set_threads
from gnuradio.isac.dsp.phy.ofdm import FrameModulator
from gnuradio.isac.dsp.radar import Detector, Integrator, Measurement, Processing
from gnuradio.isac.dsp.radar.cpi.measurement import measurement_len

from .detection import REAL
from .race import figure, repeated

HEADER = ["Work", "Serial", f"Speed-up on {bindings.THREADS}", "Predicted: 8", "16"]
WAVEFORM, FRAMES = dsp.Waveform(), 18
Work = Callable[[], object]


def _works() -> Iterator[tuple[str, Work]]:
    rng, link = np.random.default_rng(0), dsp.link.LinkTransmitter(WAVEFORM, 1 / 2, version=3)
    for _ in range(FRAMES):
        link.send(rng.bytes(30_000))
    sent = np.array([link.next_frame() for _ in range(FRAMES)])
    out, bits = np.empty_like(sent[:4]), rng.integers(0, 256, 256 * 816, np.uint8)
    yield "OFDM source", lambda: FrameModulator(WAVEFORM).modulate_bits(bits, "qpsk", out.ravel())

    echoes = dsp.Scene(WAVEFORM, REAL, impairments="x410").receive_frames(sent)
    for frames in FRAMES, 1:
        yield f"Map and detection, {frames} to a map", _radar(sent[:frames], echoes[:frames])

    heard = dsp.Scene(WAVEFORM, [(0.2, 128)], noise_db=-25).receive(sent.ravel())
    receiver = dsp.link.LinkReceiver(WAVEFORM, version=3)
    yield "Link receiver, version 3", lambda: receiver.receive(heard)


def _radar(sent: np.ndarray, received: np.ndarray) -> Work:
    """The frames come four at a time, as in a flowgraph."""
    cpi = Processing(WAVEFORM, frames=len(sent))
    integrator, floats = Integrator(cpi), np.empty(measurement_len(cpi), np.float32)

    def work() -> None:
        for at in range(0, len(sent), 4):
            integrator.add_run(at, sent[at : at + 4], received[at : at + 4], floats)
        Detector().detect(Measurement(cpi, floats))

    return work


def _turn(work: Work) -> tuple[float, float]:
    """The serial fraction, and the speed-up."""
    threads, speed = bindings.THREADS, repeated(work, 1)
    set_threads(1)
    alone = speed()
    set_threads(threads)
    total_s, own_s = time.process_time(), time.thread_time()
    together = speed()
    total_s, own_s = time.process_time() - total_s, time.thread_time() - own_s
    return 1 - (1 - own_s / total_s) * threads / (threads - 1), together / alone


def rows(turns: int) -> Iterator[list[str]]:
    for name, work in _works() if bindings.THREADS > 1 else ():
        work()
        serial, gain = np.median([_turn(work) for _ in range(turns)], axis=0)
        predicted = (1 / (serial + (1 - serial) / cores) for cores in (8, 16))
        yield [name, f"{serial:.0%}", *(f"{figure(each)}×" for each in (gain, *predicted))]
