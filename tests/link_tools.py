"""What the link's tests share. The channels and trials are those that measure docs/link.md."""

import sys
from dataclasses import replace

import numpy as np
from gnuradio.isac.dsp import Waveform
from gnuradio.isac.dsp.link import LinkReceiver, LinkTransmitter
from harness import ROOT

sys.path.append(str(ROOT / "benchmarks"))
import beam_link
import bistatic_trials as bistatic
import link_channels as channels
import link_code as code
import link_loop as loop
import link_qam as qam
import link_trials as trials
import superframe_trials as superframes

__all__ = ["beam_link", "bistatic", "channels", "code", "loop", "qam", "superframes", "trials"]

SCHEMES = ["ofdm", "otfs"]


def short(scheme="ofdm", **changes):
    """The default waveform with 32 symbols a frame."""
    return replace(Waveform(scheme=scheme, symbols_per_frame=32), **changes)


def random_packets(count, size=500, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.bytes(size) for _ in range(count)]


def frames_of(waveform, packets, powers=(None,), code_rate=None):
    """The frames [frame, sample] that carry the packets, with each allocation in turn."""
    link = LinkTransmitter(waveform, code_rate)
    for packet in packets:
        link.send(packet)
    frames = []
    while link.queued or not frames:
        frames.append(link.next_frame(powers[len(frames) % len(powers)]))
    return np.array(frames)


def noisy(waveform, x, snr_db=15, seed=1):
    return channels.add_noise(waveform, np.ravel(x), snr_db, np.random.default_rng(seed))


def received(waveform, x):
    return LinkReceiver(waveform).receive(np.ravel(x))


def payloads(frames):
    return [packet.payload for frame in frames for packet in frame.packets]
