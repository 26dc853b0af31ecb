"""A transceiver on the simulated USRP, and a way to read ranges that needs no radar block."""

from dataclasses import dataclass

import numpy as np
import pmt
from gnuradio import blocks, gr, isac
from gnuradio.isac import radio
from harness import collect, frame_tags, messages, run

C = 299_792_458.0
# Decimation by 64, so that an overflow can restart off the grid. A period is 10 ms.
SMALL = isac.Waveform(
    sample_rate=3.84e6,
    carrier=2.4e9,
    fft_len=256,
    active_subcarriers=204,
    cp_len=64,
    symbols_per_frame=16,
    frame_period_s=0.01,
)


def range_of(samples, waveform=SMALL):
    return C * samples / waveform.sample_rate / 2


def wire(graph, source, usrp, transceiver, news=True):
    graph.connect(source, (transceiver, 0))
    graph.connect((transceiver, 0), usrp, (transceiver, 1))
    if news:
        graph.msg_connect(usrp, "async_msgs", transceiver, "async_msgs")


def watch_tags(graph, output):
    watcher = blocks.tag_debug(gr.sizeof_gr_complex, "")
    watcher.set_display(False)
    watcher.set_save_all(True)
    graph.connect(output, watcher)
    return watcher


@dataclass
class Outcome:
    waveform: isac.Waveform
    numbers: list
    reference: np.ndarray
    received: np.ndarray
    corrections: np.ndarray
    health: dict
    news: list
    watchers: dict
    beams: np.ndarray | None = None

    def tags(self, side, key):
        """The (offset, value) of each such tag on the USRP's "tx" or "rx" stream."""
        tags = self.watchers[side].current_tags()
        return [(tag.offset, tag.value) for tag in tags if str(tag.key) == key]

    def seconds(self, side, key):
        return [sum(pmt.to_python(value)) for _, value in self.tags(side, key)]

    def channels(self):
        """[frame, symbol, subcarrier], by the definition."""
        w = self.waveform
        x, y = (
            np.fft.fft(s.reshape(len(s), -1, w.symbol_len)[..., w.cp_len :])[..., w.subcarriers]
            for s in (self.reference, self.received)
        )
        return (
            y * x.conj() / np.mean(abs(x) ** 2, axis=1, keepdims=True) * self.corrections[:, None]
        )

    def amplitudes(self, samples):
        """[frame, symbol] of the path with that delay."""
        w = self.waveform
        steering = np.exp(2j * np.pi * w.subcarriers * samples / w.fft_len)
        return self.channels() @ (steering * np.hanning(w.active_subcarriers))

    def weakest_symbol(self, samples):
        """The least share of a path's amplitude that any symbol has: near 1 if all are whole."""
        levels = abs(self.amplitudes(samples))
        return levels.min() / np.median(levels)

    def delays_near(self, samples):
        """Each frame's strongest delay within four samples, to a hundredth of one."""
        w = self.waveform
        delays = samples + np.arange(-400, 401) / 100
        steering = np.exp(2j * np.pi * np.outer(w.subcarriers, delays) / w.fft_len)
        profiles = (self.channels().mean(axis=1) * np.hanning(w.active_subcarriers)) @ steering
        return delays[abs(profiles).argmax(axis=1)]


def scanning(graph, transmitter, waveform, beams, user_beam=None):
    """The block whose frames go to the transceiver."""
    if beams is None:
        return transmitter
    graph.connect(
        transmitter, scheduler := isac.beam_scheduler(waveform, beams, user_beam=user_beam)
    )
    return scheduler


def through_uhd(
    sink, source, frames, waveform=SMALL, transmitter=None, dead=(), user_beam=None, **options
):
    """Runs a transceiver between gr-uhd's blocks. Returns an Outcome for each channel."""
    transceiver = radio.transceiver(waveform, sink, source, **options)
    graph, channels = gr.top_block(), options.get("rx_channels", 1)
    transmitter = transmitter or isac.ofdm_source(waveform, frames=frames, fill_gaps=False)
    transmitter = scanning(graph, transmitter, waveform, options.get("beams"), user_beam)
    graph.connect(transmitter, transceiver, sink)
    for channel in range(1, sink.input_signature().max_streams()):
        graph.connect((transceiver, 1 + channels + channel), (sink, channel))
    graph.msg_connect(sink, "async_msgs", transceiver, "async_msgs")
    for channel in range(channels):
        switch = [blocks.multiply_const_cc(0)] if channel in dead else []
        graph.connect((source, channel), *switch, (transceiver, 1 + channel))
    reference, *received = stores(graph, transceiver, range(1, 2 + channels))
    run(graph)
    return [outcome_of(waveform, reference, each, transceiver.health()) for each in received]


def stores(graph, block, ports):
    sinks = [blocks.vector_sink_c() for _ in ports]
    for port, sink in zip(ports, sinks, strict=True):
        graph.connect((block, port), sink)
    return sinks


def beam_tags(sink):
    tags = [tag for tag in sink.tags() if str(tag.key) == "isac_beam"]
    return sorted((tag.offset, pmt.to_python(tag.value)) for tag in tags)


def outcome_of(waveform, reference, received, health, news=(), watchers=None):
    """From two vector sinks."""
    assert frame_tags(reference) == frame_tags(received)
    starts = [offset for offset, _ in frame_tags(received)]
    tags = {tag.offset: tag.value for tag in received.tags() if str(tag.key) == "isac_correction"}
    assert set(tags) == set(starts)
    assert beam_tags(reference) == beam_tags(received)
    assert [offset for offset, _ in beam_tags(received)] in ([], starts)
    return Outcome(
        waveform,
        [number for _, number in frame_tags(reference)],
        *(
            np.array(sink.data(), np.complex64).reshape(-1, waveform.frame_len)
            for sink in (reference, received)
        ),
        np.array([pmt.c32vector_elements(tags[start]) for start in starts]),
        health,
        news,
        watchers,
        np.array([beams for _, beams in beam_tags(received)]),
    )


def simulate(usrp, frames, waveform=SMALL, source=None, news=True, user_beam=None, **options):
    graph = gr.top_block()
    transceiver = radio.transceiver(
        waveform, usrp.sink, usrp.source, **{"tuned_frequency": 2.4e9, **options}
    )
    source = source or isac.ofdm_source(waveform, frames=frames, fill_gaps=False)
    wire(
        graph,
        scanning(graph, source, waveform, options.get("beams"), user_beam),
        usrp,
        transceiver,
        news,
    )
    sinks = stores(graph, transceiver, (1, 2))
    store = collect(graph, usrp, "async_msgs")
    health = collect(graph, transceiver, "health")
    watchers = {"tx": watch_tags(graph, (transceiver, 0)), "rx": watch_tags(graph, usrp)}
    run(graph)
    news = [store.get_message(k) for k in range(store.num_messages())]
    return outcome_of(waveform, *sinks, messages(health)[-1], news, watchers)
