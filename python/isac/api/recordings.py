"""Reading and writing recordings."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from ..dsp import checks
from ..dsp.phy.schedule import BeamSchedule
from ..dsp.phy.waveform import Waveform
from ..io import recordings
from ..io.memory import by_antenna
from ..io.recording import Antennas, Recording
from ..io.sigmf_writer import RecordingWriter, Tuning
from .terms import errors_with_keywords, with_keywords


def open_recording(
    path: str | PathLike,
    *,
    format: str | None = None,
    sample_rate: float | None = None,
    channel: int = 0,
    num_channels: int = 1,
) -> Recording:
    """Opens a recording in any format that the commands read, and checks that it is intact.

    Args:
        path: A SigMF recording, raw samples, a WAV, File Meta, NumPy, MATLAB or HDF5 file, or a
            text table. FILE:NAME picks a variable, or a recording of an archive.
        format: The datatype of raw samples whose suffix does not give it, such as "ci16".
        sample_rate: Samples a second, in place of the rate that the file states.
        channel: Which of several channels to read, counted from 0.
        num_channels: How many channels are interleaved in a raw file.

    Returns:
        The recording, whose `len` is its number of samples. `read(start=0, count=None)` gives them
        as complex64, and `read_channels` likewise gives [channel, sample]. Its `sample_rate`,
        `carrier`, `waveform` and `beams` are None if the file does not state them. Its `notes` say
        what was assumed in reading it. A pickle of it holds its path, and reads only the unchanged
        file.
    """
    with errors_with_keywords():
        opened = recordings.open_recording(
            path, format=format, sample_rate=sample_rate, channel=channel, num_channels=num_channels
        )
    return replace(opened, notes=[*map(with_keywords, opened.notes)])


def write_recording(
    path: str | PathLike,
    samples: ArrayLike,
    waveform: Waveform | None = None,
    *,
    sample_rate: float | None = None,
    carrier: float | None = None,
    antennas_m: Sequence[float] = (),
    beams: BeamSchedule | None = None,
) -> Path:
    """Writes a SigMF recording of complex64 samples, or on an error nothing.

    Args:
        path: Either of the recording's two files, or their stem.
        samples: A stream. With a waveform it may also be [frame, sample], without the gaps between
            the frames. With `antennas_m` it has a first axis for the antennas.
        waveform: If the samples are its frames, of which the first starts at the first sample.
        sample_rate: Samples a second, for any other signal.
        carrier: The frequency on the air in Hz, for any other signal.
        antennas_m: The positions of the receive antennas along a line.
        beams: The schedule of the frames, of which the first is its first burst.

    Returns:
        The path of the metadata file.
    """
    signal: Waveform | Tuning
    if waveform is not None:
        signal = checks.instance("waveform", waveform, Waveform)
        if (sample_rate, carrier) != (None, None):
            raise ValueError("the waveform states the sample rate and the carrier: leave them out")
    elif sample_rate is None:
        raise ValueError("a recording needs a waveform or a sample_rate")
    else:
        signal = Tuning(
            checks.positive("sample_rate", sample_rate),
            None if carrier is None else checks.positive("carrier", carrier),
        )
    antennas = Antennas.checked(antennas_m, ())
    array = by_antenna("samples", samples, waveform, antennas.antennas_m)
    with RecordingWriter(path, signal, antennas=antennas, beams=beams) as writer:
        for number, piece in enumerate(array.swapaxes(0, 1) if array.ndim == 3 else [array]):
            writer.write(piece, number if waveform else None)
    return writer.path
