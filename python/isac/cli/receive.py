"""gr_isac receive."""

import math
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

import click

from ..io.output import check_output, whole_file
from ._link import changed, waveform_options
from ._recordings import channel_option, format_option, recording_path
from ._report import json_option, report

if TYPE_CHECKING:
    from ..dsp.link import LinkReceiver, ReceivedFrame
    from ..dsp.link.transfer import Transfer
    from ..io.recordings import Recording

_PIECE_LEN = 2**20
_MEASUREMENTS = ("snr_db", "evm_db", "carrier_offset_hz", "clock_offset_ppm")
_RUNS_NAMED = 8


@click.command()
@click.argument("file", type=recording_path)
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path),
    metavar="PAYLOAD",
    help="Where to write the file.",
)
@waveform_options("the recording's, or ")
@format_option
@channel_option
@json_option
def receive(
    file: Path, output: Path, format: str | None, channel: int | None, as_json: bool, **layout: Any
) -> None:
    """Get back the file that gr_isac transmit sent, from a recording of it.

    FILE is SigMF or raw samples, at any level, delay and carrier offset, OFDM or OTFS. If the
    file did not arrive whole, nothing is written, the missing bytes are named, and the status is 1.
    """
    from ..blocks.viterbi import Viterbi
    from ..dsp.link import LinkReceiver
    from ..dsp.link.transfer import Collector
    from ..dsp.waveform import Waveform
    from ..io.recordings import open_recording

    # The samples may have been replaced by what a radio made of them. The link has its own checks.
    recording = open_recording(file, format=format, channel=channel, verify=False)
    check_output(output, recording.files)
    rate = recording.sample_rate or Waveform().sample_rate
    link = LinkReceiver(
        changed(recording.waveform or Waveform(sample_rate=rate), layout), Viterbi()
    )
    collector, statuses = Collector(), []
    for frame in _frames(link, recording):
        statuses.append(frame.status)
        for packet in frame.packets:
            collector.add(packet.payload)
    transfer = collector.best()
    if transfer is None and link.refusal:
        raise ValueError(f"{file}: {link.refusal}")
    content = transfer.content() if transfer else None
    if content is not None:
        with whole_file(output, recording.files) as draft:
            draft.write_bytes(content)

    result = {
        "complete": content is not None,
        "file_bytes": transfer.size if transfer else None,
        "missing_bytes": _missing_bytes(transfer) if transfer else None,
        **vars(link.status),
    }
    for name in _MEASUREMENTS:
        values = [value for status in statuses if math.isfinite(value := getattr(status, name))]
        result[name] = median(values or [math.nan])
    lines = _summary(file, result)
    if len(collector.transfers) > 1:
        lines.append(f"it holds packets of {len(collector.transfers)} files: only one is read")
    if content is not None:
        lines.append(f"saved {output}: {len(content):,} bytes")
    report(result, "\n".join(lines), as_json)
    if content is None:
        cause = _what_is_missing(transfer) if transfer else _why_nothing(link, recording)
        raise click.ClickException(f"{cause}; {output} was not written")


def _frames(link: "LinkReceiver", recording: "Recording") -> Iterator["ReceivedFrame"]:
    from ..io.progress import progress_bar

    with progress_bar(len(recording), "receive") as bar:
        for start in range(0, len(recording), _PIECE_LEN):
            piece = recording.read(start, min(_PIECE_LEN, len(recording) - start))
            yield from link.receive(piece)
            bar.update(len(piece))
    yield from link.flush()


def _summary(file: Path, result: dict[str, Any]) -> list[str]:
    lines = [
        f"{file}: frames found {result['frames']:,}, unreadable {result['header_failures']:,}; "
        f"packets passed {result['packets']:,}, CRC failures {result['crc_failures']:,}"
    ]
    labels = ("SNR {:.1f} dB", "EVM {:.1f} dB", "carrier {:+,.0f} Hz", "clock {:+.1f} ppm")
    known = zip(labels, (result[name] for name in _MEASUREMENTS), strict=True)
    if measured := [label.format(value) for label, value in known if math.isfinite(value)]:
        lines.append(", ".join(measured))
    return lines


def _missing_bytes(transfer: "Transfer") -> list[tuple[int, int]]:
    """The first and last byte of each missing run."""
    from ..dsp.link.transfer import PIECE_LEN

    runs = transfer.missing()
    return [(a * PIECE_LEN, min((b + 1) * PIECE_LEN, transfer.size) - 1) for a, b in runs]


def _what_is_missing(transfer: "Transfer") -> str:
    from ..dsp.link.transfer import piece_count

    runs, count = _missing_bytes(transfer), piece_count(transfer.size)
    if not runs:
        return "every packet arrived, but the file's checksum is wrong"
    named = ", ".join(f"{first}-{last}" for first, last in runs[:_RUNS_NAMED])
    if len(runs) > _RUNS_NAMED:
        named += f" and {len(runs) - _RUNS_NAMED} more runs (see --json)"
    lost = count - len(transfer.pieces)
    return f"missing {lost} of {count} packets: bytes {named}, of {transfer.size}"


def _why_nothing(link: "LinkReceiver", recording: "Recording") -> str:
    waveform, status = link.waveform, link.status
    if status.packets:
        return "the packets are not from gr_isac transmit, so the whole file is missing"
    if status.frames > status.header_failures and not status.crc_failures:
        return "the whole file is missing: the frames hold no whole packet"
    if status.frames and not status.snr_db > 6:
        return "the whole file is missing: the signal is too weak"
    found = "no frame could be read" if status.frames else "no frame was found"
    if recording.sample_rate and abs(recording.sample_rate / waveform.sample_rate - 1) > 1e-3:
        advice = f"resample it from {recording.sample_rate:.10g} to {waveform.sample_rate:.10g} S/s"
    else:
        advice = (
            f"check the level, and that it was sent with --fft-len {waveform.fft_len} "
            f"--subcarriers {waveform.active_subcarriers} --cp-len {waveform.cp_len} "
            f"--symbols {waveform.symbols_per_frame}"
        )
    return f"the whole file is missing: {found}; {advice}"
