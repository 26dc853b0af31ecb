"""Getting the frames that a calibration is measured on, from a USRP or from recordings."""

import time
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ..blocks.ofdm_source import ofdm_source
from ..dsp.phy.waveform import Waveform
from ..io.calibration import Setup
from ..io.recordings import Recording
from .clock import whole_words
from .health import link_advice
from .simulated_usrp import simulated_usrp
from .transceiver import transceiver

Pairs = list[tuple[np.ndarray, np.ndarray]]

_PERIOD_S = 0.05
_ATTEMPTS_PER_FRAME = 3
_TIMEOUT_PER_FRAME_S = 5


def sounding_waveform(sample_rate: float, frequency: float, active_subcarriers: int) -> Waveform:
    """Frames that fit in a USRP's transmit buffer, so that any link will do."""
    shape = {"active_subcarriers": active_subcarriers, "cp_len": 256, "symbols_per_frame": 48}
    plain = Waveform.from_dict({"sample_rate": sample_rate, "carrier": frequency, **shape})
    period_len = whole_words(max(round(_PERIOD_S * sample_rate), 2 * plain.frame_len))
    return Waveform.from_dict({**plain.to_dict(), "frame_period_s": period_len / sample_rate})


def sound(
    waveform: Waveform, usrp: simulated_usrp | tuple[Any, Any], frames: int, **settings: Any
) -> tuple[Pairs, Setup]:
    """Sends flat QPSK frames, and captures each from the instant that it leaves.

    Args:
        usrp: A simulated USRP, or gr-uhd's sink and source.
        settings: Further arguments for the transceiver.
    """
    simulated = isinstance(usrp, simulated_usrp)
    sink, source = (usrp.sink, usrp.source) if isinstance(usrp, simulated_usrp) else usrp
    radio = transceiver(
        waveform, sink, source, lock_to_leakage=False, timed_captures=True, **settings
    )
    if simulated:
        sink = source = usrp
    graph, length = gr.top_block(), frames * waveform.frame_len
    graph.connect(ofdm_source(waveform, fill_gaps=False), (radio, 0))
    graph.connect((radio, 0), sink)
    graph.connect(source, (radio, 1))
    graph.msg_connect(sink, "async_msgs", radio, "async_msgs")
    stores = [blocks.vector_sink_c(), blocks.vector_sink_c()]
    for port, store in enumerate(stores, 1):
        graph.connect((radio, port), blocks.head(gr.sizeof_gr_complex, length), store)

    deadline = time.monotonic() + _TIMEOUT_PER_FRAME_S * (frames + 4)
    graph.start()
    try:
        while min(store.nitems_read(0) for store in stores) < length:
            health = radio.health()
            in_vain = health["frames_sent"] - health["frames"] > _ATTEMPTS_PER_FRAME * (frames + 4)
            if health["frames"] < frames and (in_vain or time.monotonic() > deadline):
                counts = ", ".join(f"{k} {v}" for k, v in health.items() if type(v) is int and v)
                if 2 * health["overflows"] > health["frames_dropped"]:
                    counts += f"; {link_advice(waveform.sample_rate)}"
                raise ValueError(f"too few bursts came back whole from the USRP: {counts}")
            time.sleep(0.01)
    finally:
        graph.stop()
        graph.wait()
    sent, heard = (np.array(store.data(), np.complex64).reshape(frames, -1) for store in stores)
    return list(zip(sent, heard, strict=True)), Setup(**radio.setup())


def recorded(reference: Recording, received: Recording, frames: int) -> tuple[Pairs, Waveform]:
    """The first frames of a transceiver's two outputs that it had not moved or corrected."""
    waveform = reference.waveform
    if waveform is None or waveform != received.waveform:
        raise ValueError("REFERENCE and RECEIVED must be recordings of one waveform by gr-isac")
    starts = {number: start for start, number in reference.frames()}
    both = [(starts[number], start) for start, number in received.frames() if number in starts]
    if not both:
        raise ValueError("REFERENCE and RECEIVED have no whole frame in common")
    pairs: Pairs = []
    for sent, heard in both:
        correction = received.correction(heard)
        if len(pairs) < frames and (correction is None or np.allclose(correction, 1)):
            length = waveform.frame_len
            pairs.append((reference.read(sent, length), received.read(heard, length)))
    if not pairs:
        raise ValueError(
            "the loop delay is already out of RECEIVED: record it with lock_to_leakage off and "
            "without a calibration"
        )
    return pairs, waveform
