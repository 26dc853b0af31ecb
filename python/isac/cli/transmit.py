"""gr_isac transmit."""

from pathlib import Path
from typing import Any

import click

from ._link import changed, waveform_options
from ._report import json_option, report


@click.command()
@click.argument("payload", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path),
    metavar="NAME.sigmf-meta",
    help="The recording to write.",
)
@click.option(
    "--waveform",
    "scheme",
    type=click.Choice(["ofdm", "otfs"], case_sensitive=False),
    default="ofdm",
    help="The modulation.",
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
    payload: Path, output: Path, power: Path | None, backoff_db: float, as_json: bool, **layout: Any
) -> None:
    """Turn any file into a SigMF recording for a radio to play.

    gr_isac receive gets the file back from what another radio records. The recording may be played
    in a loop, and also serves as a radar's reference.
    """
    import numpy as np

    from ..dsp.link import LinkTransmitter
    from ..dsp.link.transfer import file_packets
    from ..dsp.waveform import Waveform
    from ..io.power import read_power
    from ..io.progress import progress_bar
    from ..io.recordings import RecordingWriter

    waveform = changed(Waveform(), layout)
    link = LinkTransmitter(waveform)
    allocation = read_power(power, waveform) if power else None
    if not link.capacity(allocation):
        raise ValueError(f"{power} leaves too few subcarriers with the power to carry data")
    content = payload.read_bytes()
    for packet in file_packets(content):
        link.send(packet)

    gap = np.zeros(waveform.period_len - waveform.frame_len, np.complex64)
    inputs = [payload, power] if power else [payload]
    with (
        RecordingWriter(output, waveform, inputs=inputs) as writer,
        progress_bar(link.queued, "transmit", "packets") as bar,
    ):
        while waiting := link.queued:
            number = link.frames
            writer.write(link.next_frame(allocation, backoff_db=backoff_db), frame=number)
            if gap.size:
                writer.write(gap)
            bar.update(waiting - link.queued)

    samples = link.frames * waveform.period_len
    duration_s = samples / waveform.sample_rate
    result = {
        "payload_bytes": len(content),
        "packets": link.sent,
        "frames": link.frames,
        "samples": samples,
        "duration_s": duration_s,
        "waveform": waveform.to_dict(),
    }
    summary = (
        f"{payload}: {len(content):,} bytes in {link.sent:,} packet{'s' * (link.sent > 1)} and "
        f"{link.frames:,} {waveform.scheme.upper()} frame{'s' * (link.frames > 1)}\n"
        f"saved {output}: {samples:,} samples, {1e3 * duration_s:.4g} ms "
        f"at {waveform.sample_rate / 1e6:.9g} MS/s"
    )
    report(result, summary, as_json)
