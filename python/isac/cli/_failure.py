"""Why gr_isac receive did not get its file."""

from dataclasses import replace

import numpy as np

from ..dsp.link import LinkReceiver
from ..dsp.link.diagnosis import diagnose, excerpt_len
from ..dsp.link.interference import finite
from ..io.binary import BinarySamples, Datatype
from ..io.recordings import Recording
from ._link import FLAGS

_DATATYPES = ("cf32", "ci16", "ci8", "cu8", "cf64", "ci32", "cu16", "ci16_be", "cf32_be")
_PROBES, _PROBE_LEN = 1024, 256


def mismatch(link: LinkReceiver, recording: Recording, sample_rate: float | None) -> str | None:
    """What the signal shows to be set wrongly: the datatype, the rate, the tuning or the layout."""
    if datatype := _other_datatype(link, recording):
        return f"its samples are of another datatype: give --format {datatype}"
    waveform, x = link.waveform, _excerpt(link, recording)
    is_whole = len(x) == len(recording)  # then its end may be that of a frame
    found = diagnose(waveform, np.pad(x, (0, len(x) // 4)) if is_whole else x)
    if found is None:
        return None
    is_shorter = found.layout.get("symbols_per_frame", np.inf) < waveform.symbols_per_frame
    may_be_cut = is_shorter and len(found.layout) == 1 and link.status.frames == 1
    return "it was cut short, or " * may_be_cut + found.describe(sample_rate, FLAGS)


def guess(link: LinkReceiver, recording: Recording) -> str:
    """What the receiver's counts suggest, if the signal shows no mismatch."""
    waveform, status = link.waveform, link.status
    if status.codeword_failures and not status.packets:
        return "the signal is too weak for its constellation and code rate"
    if status.packets:
        return "the packets are not from gr_isac transmit"
    if status.frames > status.header_failures and not status.crc_failures:
        return "the frames hold no whole packet"
    if status.frames and not status.snr_db > 6:
        return "the signal is too weak"
    found = "no frame could be read" if status.frames else "no frame was found"
    if recording.sample_rate and abs(recording.sample_rate / waveform.sample_rate - 1) > 1e-3:
        rates = f"{recording.sample_rate:.10g} to {waveform.sample_rate:.10g} S/s"
        return f"{found}; resample it from {rates}"
    layout = (f"{flag} {getattr(waveform, n)}" for n, flag in FLAGS.items() if n != "sample_rate")
    return f"{found}; check the level, and that it was sent with {' '.join(layout)}"


def _other_datatype(link: LinkReceiver, recording: Recording) -> Datatype | None:
    """One in which the same bytes give more packets or, where there were none, headers."""
    stored = recording.samples
    if not isinstance(stored, BinarySamples):
        return None

    def merit(samples: BinarySamples) -> tuple[int, bool, float]:
        trial = LinkReceiver(link.waveform)
        frames = trial.receive(_excerpt(link, replace(recording, samples=samples)))
        snrs = [frame.status.snr_db for frame in frames if frame.number is not None]
        return trial.status.packets, bool(snrs), max(snrs, default=0)

    merits = {
        kind: merit(stored.retyped(kind)) for kind in filter(None, map(Datatype.named, _DATATYPES))
    }
    best = max(merits, key=merits.__getitem__)
    return best if best != stored.datatype and merits[best][:2] > merit(stored)[:2] else None


def _excerpt(link: LinkReceiver, recording: Recording) -> np.ndarray:
    """From just before the first part that is about as loud as any."""
    length = excerpt_len(link.waveform)
    if len(recording) <= length:
        return recording.read()
    starts = np.linspace(0, len(recording) - _PROBE_LEN, _PROBES).astype(int)
    levels = finite(np.stack([recording.read(start, _PROBE_LEN) for start in starts])).std(axis=1)
    first = int(np.argmax(levels >= 0.7 * levels.max()))
    return recording.read(min(starts[max(first - 1, 0)], len(recording) - length), length)
