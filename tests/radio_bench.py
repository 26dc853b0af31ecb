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


def wire(graph, source, usrp, transceiver):
    graph.connect(source, (transceiver, 0))
    graph.connect((transceiver, 0), usrp, (transceiver, 1))
    graph.msg_connect(usrp, "async_msgs", transceiver, "async_msgs")


def watch_tags(graph, output):
    watcher = blocks.tag_debug(gr.sizeof_gr_complex, "")
    watcher.set_display(False)
    watcher.set_save_all(True)
    graph.connect(output, watcher)
    return watcher


def seconds(watcher, key):
    """The value of each time tag."""
    tags = [tag for tag in watcher.current_tags() if str(tag.key) == key]
    return [sum(pmt.to_python(tag.value)) for tag in tags]


@dataclass
class Outcome:
    waveform: isac.Waveform
    numbers: list
    reference: np.ndarray
    received: np.ndarray
    corrections: np.ndarray
    health: dict
    news: list
    tx_tags: object
    rx_tags: object

    def channels(self):
        """[frame, symbol, subcarrier], by the definition."""
        w = self.waveform
        x, y = (
            np.fft.fft(s.reshape(len(s), -1, w.symbol_len)[..., w.cp_len :])[..., w.subcarriers]
            for s in (self.reference, self.received)
        )
        return y * x.conj() / np.mean(abs(x) ** 2) * self.corrections[:, None]

    def delays_near(self, samples):
        """Each frame's strongest delay within four samples, to a hundredth of one."""
        w = self.waveform
        delays = samples + np.arange(-400, 401) / 100
        steering = np.exp(2j * np.pi * np.outer(w.subcarriers, delays) / w.fft_len)
        profiles = (self.channels().mean(axis=1) * np.hanning(w.active_subcarriers)) @ steering
        return delays[abs(profiles).argmax(axis=1)]


def simulate(usrp, frames, waveform=SMALL, source=None, **options):
    graph = gr.top_block()
    transceiver = radio.transceiver(
        waveform, usrp.sink, usrp.source, **{"tuned_frequency": 2.4e9, **options}
    )
    source = source or isac.ofdm_source(waveform, frames=frames, fill_gaps=False)
    wire(graph, source, usrp, transceiver)
    sinks = [blocks.vector_sink_c(), blocks.vector_sink_c()]
    for port, sink in enumerate(sinks, 1):
        graph.connect((transceiver, port), sink)
    news = collect(graph, usrp, "async_msgs")
    health = collect(graph, transceiver, "health")
    tx_tags, rx_tags = watch_tags(graph, (transceiver, 0)), watch_tags(graph, usrp)
    run(graph)
    assert frame_tags(sinks[0]) == frame_tags(sinks[1])
    tags = [tag for tag in sinks[1].tags() if str(tag.key) == "isac_correction"]
    assert [tag.offset for tag in tags] == [offset for offset, _ in frame_tags(sinks[1])]
    return Outcome(
        waveform,
        [number for _, number in frame_tags(sinks[0])],
        *(np.array(sink.data(), np.complex64).reshape(-1, waveform.frame_len) for sink in sinks),
        np.array([pmt.c32vector_elements(tag.value) for tag in tags]),
        messages(health)[-1],
        [news.get_message(k) for k in range(news.num_messages())],
        tx_tags,
        rx_tags,
    )
