"""gr_isac transmit."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ._link import changed, waveform_options
from ._numbers import ratio
from ._report import json_option, report

if TYPE_CHECKING:
    from ..dsp.phy.waveform import Waveform

_SAMPLE_BYTES = 8
_PIECE_LEN = 2**20


@click.command()
@click.argument("payload", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path),
    metavar="NAME.sigmf-meta",
    help="The recording to write. A pipe or - gets the bare cf32 samples.",
)
@click.option(
    "--waveform",
    "scheme",
    type=click.Choice(["ofdm", "otfs"], case_sensitive=False),
    default="ofdm",
    help="The modulation.",
)
@click.option(
    "--code-rate",
    callback=ratio,
    metavar="R",
    help="Data bits for each coded bit, such as 0.75 or 1/20. It sends LDPC frames, at the highest "
    "rate from 1/80 to 8/9 that is not above R.  [default: 1/2, in frames of version 1 if QPSK]",
)
@click.option(
    "--constellation",
    type=click.Choice(["qpsk", "16qam", "64qam", "256qam"], case_sensitive=False),
    default="qpsk",
    help="QAM needs OFDM, and is sent in superframes of version 3.",
)
@click.option("--carrier", type=float, metavar="HZ", help="The RF carrier.  [default: 28e9]")
@waveform_options()
@click.option(
    "--frame-period",
    "frame_period_s",
    type=float,
    metavar="SECONDS",
    help="From one frame's start to the next.  [default: back to back]",
)
@click.option(
    "--power",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A power file from gr_isac allocate.  [default: flat]",
)
@click.option(
    "--backoff-db",
    type=float,
    default=15.0,
    metavar="DB",
    help="How far the mean power lies below full scale.",
)
@json_option
def transmit(
    payload: Path,
    output: Path,
    code_rate: float | None,
    constellation: str,
    power: Path | None,
    backoff_db: float,
    as_json: bool,
    **layout: Any,
) -> None:
    """Turn any file into a SigMF recording for a radio to play.

    gr_isac receive gets the file back from what another radio records. The recording may be played
    in a loop, and also serves as a radar's reference. A PAYLOAD of - is standard input.
    """
    import numpy as np

    from ..dsp.link import LinkTransmitter
    from ..dsp.link.transfer import PIECE_OVERHEAD, file_packets, piece_count
    from ..dsp.phy.waveform import Waveform
    from ..io.output import is_stream
    from ..io.pipes import as_file
    from ..io.power import read_power
    from ..io.progress import progress_bar
    from ..io.sigmf_writer import recording_paths
    from ..io.space import check_disk, check_memory

    waveform = changed(Waveform(), layout)
    link = LinkTransmitter(waveform, code_rate, constellation=constellation)
    allocation = read_power(power, waveform) if power else None
    if not (capacity := link.capacity(allocation)):
        raise ValueError(f"{power} leaves too few subcarriers with the power to carry data")
    inputs = [payload, power] if power else [payload]
    if not is_stream(output):
        recording_paths(output, inputs)
    with as_file(payload) as file:
        size = file.stat().st_size
        if not is_stream(output):
            frames = math.ceil((size + piece_count(size) * PIECE_OVERHEAD) / capacity)
            frames *= link.frames_per_superframe
            needed = frames * waveform.period_len * _SAMPLE_BYTES
            what = f"{output}, with {frames:,} × {waveform.period_len:,} samples,"
            check_disk(what, needed, output.resolve().parent)
        check_memory(str(payload), 2 * size)
        content = file.read_bytes()
    for packet in file_packets(content):
        link.send(packet)

    gap = waveform.period_len - waveform.frame_len
    silence = np.zeros(min(gap, _PIECE_LEN), np.complex64)
    with (
        _writing(output, waveform) as write,
        progress_bar(link.queued, "transmit", "packets") as bar,
    ):
        while waiting := link.queued:
            number = link.frames
            write(link.next_frame(allocation, backoff_db=backoff_db), number)
            for start in range(0, gap, _PIECE_LEN):
                write(silence[: gap - start], None)
            bar.update(waiting - link.queued)

    samples = link.frames * waveform.period_len
    duration_s = samples / waveform.sample_rate
    result = {
        "payload_bytes": len(content),
        "packets": link.sent,
        "frames": link.frames,
        "code_rate": link.code_rate(allocation),
        "constellation": constellation,
        "samples": samples,
        "duration_s": duration_s,
        "waveform": waveform.to_dict(),
    }
    summary = (
        f"{payload}: {len(content):,} bytes in {link.sent:,} packet{'s' * (link.sent > 1)} and "
        f"{link.frames:,} {waveform.scheme.upper()} frame{'s' * (link.frames > 1)}"
        f"{'' if constellation == 'qpsk' else ' of ' + constellation.upper()}"
        f" at code rate {Fraction(link.code_rate(allocation)).limit_denominator(255)}\n"
        f"saved {output}: {samples:,} samples, {1e3 * duration_s:.4g} ms "
        f"at {waveform.sample_rate / 1e6:.9g} MS/s"
    )
    report(result, summary, as_json)


@contextmanager
def _writing(output: Path, waveform: "Waveform") -> Iterator[Callable[[Any, int | None], object]]:
    """Gives a function of some samples, and of the number of the frame that they start."""
    from ..io.output import is_stream, opened_stream
    from ..io.recordings import RecordingWriter

    if is_stream(output):
        with opened_stream(output) as stream:
            yield lambda samples, _: stream.write(samples.data)
    else:
        with RecordingWriter(output, waveform) as writer:
            yield writer.write
