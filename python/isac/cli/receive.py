"""gr_isac receive."""

import math
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

import click

from ..io.output import check_output, whole_file
from ._link import FLAGS, changed, check_frequencies, waveform_options
from ._receive_sense import Sensing, sense_options
from ._recordings import channel_option, format_option, num_channels_option, recording_path
from ._report import json_option, report

if TYPE_CHECKING:
    from ..dsp.link import LinkReceiver, ReceivedFrame
    from ..dsp.link.transfer import Transfer
    from ..io.recordings import Recording

_PIECE_LEN = 2**20
_MEASUREMENTS = (
    "snr_db",
    "evm_db",
    "carrier_offset_hz",
    "clock_offset_ppm",
    "code_rate",
    "bits_per_symbol",
)
_RUNS_NAMED = 8


@click.command()
@click.argument("file", type=recording_path)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="PAYLOAD",
    help="Where to write the file; - is standard output. Only --sense can do without it.",
)
@waveform_options("the recording's, or ")
@format_option
@num_channels_option
@channel_option
@sense_options
@json_option
def receive(
    file: Path,
    output: Path | None,
    format: str | None,
    num_channels: int,
    channel: int | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Get back the file that gr_isac transmit sent, from a recording of it.

    FILE is any recording, or - for standard input: at any level and delay, OFDM or OTFS, at any
    code rate and constellation, mirrored or not. If the file did not arrive whole, nothing is
    written, the missing bytes and any wrong setting are named, and the status is 1.

    With --sense it also finds what moves between the two radios, relative to the direct path.

    The SNR, EVM and offsets are medians over the frames. SigMF's checksum is ignored, since the
    link has its own, so you may replace the .sigmf-data file. A wrong sample rate is recognised
    from 300 ppm on, and a suggested --subcarriers or --cp-len may be off by one or two.
    """
    from ..dsp.link import LinkReceiver
    from ..dsp.link.transfer import Collector
    from ..dsp.phy.waveform import Waveform
    from ..io.recordings import open_recording

    check_frequencies(options)
    layout = {name: options.pop(name) for name in FLAGS}
    sensing = Sensing.checked(**options)
    if not (output or sensing):
        raise click.MissingParameter(param_hint="'-o' / '--output'", param_type="option")
    # The samples may have been replaced by what a radio made of them. The link has its own checks.
    recording = open_recording(
        file, format=format, channel=channel, num_channels=num_channels, verify=False
    )
    if output:
        check_output(output, recording.files)
    rate = recording.sample_rate or Waveform().sample_rate
    link = LinkReceiver(changed(recording.waveform or Waveform(sample_rate=rate), layout))
    # The link works at any rate, so the default serves. But nothing in Hz may rest on it.
    is_rate_known = bool(layout["sample_rate"] or recording.sample_rate or recording.waveform)
    if sensing:
        sensing.prepare(link.waveform, recording, is_rate_known)
    collector, statuses, heard = Collector(), [], []
    for frame in _frames(link, recording):
        statuses.append(frame.status)
        if frame.number is not None:
            heard.append((frame.start, frame.number, frame.status.version))
        for packet in frame.packets:
            collector.add(packet.payload)
    transfer = collector.best()
    if transfer is None and link.refusal:
        raise ValueError(f"{file}: {link.refusal}")
    content = transfer.content() if transfer else None
    if output and content is not None:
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
    result["carrier_offset_subcarriers"] = (
        result["carrier_offset_hz"] / link.waveform.subcarrier_spacing
    )
    if not is_rate_known:
        result["carrier_offset_hz"] = math.nan
    result["notes"] = list(recording.notes)
    if (files := len(collector.transfers)) > 1:
        result["notes"].append(f"it holds packets of {files} files: only one is read")
    if result["mirrored"]:
        result["notes"].append("the spectrum is mirrored, as by a converter or by swapping I and Q")
    lines = _summary(file, result)
    if output and content is not None:
        lines.append(f"saved {output}: {len(content):,} bytes")
    if sensing:
        lines += sensing.run(recording, heard, result)
    failure = None
    if content is None and (output or not heard):
        failure = _why_not(link, recording, is_rate_known, transfer, output)
        result["notes"].append(failure)
    report(result, "\n".join(lines), as_json)
    if failure:
        raise click.ClickException(failure)


def _why_not(
    link: "LinkReceiver",
    recording: "Recording",
    is_rate_known: bool,
    transfer: "Transfer | None",
    output: Path | None,
) -> str:
    from ._failure import guess, mismatch

    cause = mismatch(link, recording, link.waveform.sample_rate if is_rate_known else None)
    if not output:
        return f"no frame was read: {cause or guess(link, recording)}"
    if transfer:
        cause = "; ".join(filter(None, [_what_is_missing(transfer), cause]))
    else:
        cause = f"the whole file is missing: {cause or guess(link, recording)}"
    return f"{cause}; {output} was not written"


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
    labels = {
        "snr_db": "SNR {:.1f} dB",
        "evm_db": "EVM {:.1f} dB",
        "carrier_offset_hz": "carrier {:+,.0f} Hz",
        "clock_offset_ppm": "clock {:+.1f} ppm",
        "code_rate": "code rate {:.3g}",
    }
    if not math.isfinite(result["carrier_offset_hz"]):
        labels["carrier_offset_subcarriers"] = "carrier {:+.3f} subcarriers (Hz need --sample-rate)"
    if result["bits_per_symbol"] > 2:
        labels["bits_per_symbol"] = "{:.3g} bits a symbol"
    known = (label.format(result[n]) for n, label in labels.items() if math.isfinite(result[n]))
    if measured := ", ".join(known):
        lines.append(measured)
    return lines + result["notes"]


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
