"""Writing SigMF recordings: all or nothing, or live, so that they open however they end."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import checks
from ..dsp.phy.schedule import BeamSchedule
from ..dsp.phy.waveform import Waveform
from .appending import append_records
from .corrections import correction_record
from .output import check_output, is_stream, naming, whole_file
from .printable import printable_errors
from .recording import ONE_ANTENNA, PLAUSIBLE_HZ, Antennas
from .sigmf_files import ARCHIVES, CORRECTIONS, DATA, META, sibling
from .sigmf_reader import FORMAT_VERSION, OWN_KEYS

_PAGE = 4096
_END = b"\n  ]\n}\n"


@printable_errors()
def recording_paths(path: str | os.PathLike, inputs: Iterable[Path] = ()) -> dict[str, Path]:
    """The file for each suffix of a recording to be written; a ValueError if one cannot be."""
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise ValueError(f"path must name a recording, such as take1{META}, not {path!r}")
    path, inputs = Path(path), tuple(inputs)
    if is_stream(path):
        raise ValueError(f"cannot write a recording to {path}: it is two files, so name a file")
    if path.name.lower().endswith(ARCHIVES):
        raise ValueError(f"cannot write the archive {path}: end its name in {META}")
    paths = {suffix: sibling(path, suffix) for suffix in (META, DATA, CORRECTIONS)}
    for file in paths.values():
        check_output(file, inputs)
        if is_stream(file):
            raise ValueError(f"cannot write a recording to {file}: it is a pipe or a device")
    return paths


class Tuning(NamedTuple):
    """Stands in for the waveform of a signal that has no frames."""

    sample_rate: float
    carrier: float | None


class _Writer:
    """Appends samples, and starts a capture wherever the frames stop following one another."""

    def __init__(
        self,
        waveform: Waveform | Tuning,
        extra: Mapping[str, Any],
        antennas: Antennas,
        beams: BeamSchedule | None,
    ) -> None:
        self._waveform, own = waveform, {}
        if not isinstance(waveform, Tuning):
            own["waveform"] = checks.instance("waveform", waveform, Waveform).to_dict()
        checks.number("sample_rate", waveform.sample_rate, *PLAUSIBLE_HZ)
        if waveform.carrier is not None:
            checks.number("carrier", waveform.carrier, *PLAUSIBLE_HZ)
        self._channels = len(antennas.antennas_m) or 1
        minor = int(bool(antennas.antennas_m))
        if beams is not None:
            checks.instance("with beams, waveform", waveform, Waveform)
            own["beams"], minor = checks.instance("beams", beams, BeamSchedule).to_dict(), 2
        if taken := set(extra) & set(OWN_KEYS):
            raise ValueError(f"extra cannot hold the keys {sorted(taken)}")
        self._fields = {
            "core:datatype": "cf32_le",
            "core:sample_rate": waveform.sample_rate,
            "core:version": "1.2.0",
            "core:recorder": "gr-isac",
            "core:extensions": [
                {"name": "isac", "version": f"{FORMAT_VERSION}.{minor}.0", "optional": True}
            ],
            **{f"isac:{key}": value for key, value in {**own, **extra}.items()},
        }
        if any(antennas):
            self._fields["core:num_channels"] = self._channels
            self._fields |= {f"isac:{key}": value for key, value in antennas._asdict().items()}
        self._captures: list[bytes] = []
        self._length = 0
        self._due: tuple[int, int] | None = None  # the (sample, number) of the next frame
        self._beams: tuple[int, int, int] | None = None  # with the bursts' lead over the frames
        self._lost = 0  # samples of the original stream that are not in the file

    def write(
        self,
        samples: ArrayLike,
        frame: int | None = None,
        beams: tuple[int, int, int] | None = None,
    ) -> None:
        """Appends samples. `frame` numbers the one at their start; another follows each period.

        With several antennas they are [antenna, sample]. `beams` is as a Recording captures them.
        """
        samples = np.ascontiguousarray(np.reshape(samples, (self._channels, -1)).T, "<c8")
        if len(samples) == 0:
            return
        if frame is not None:
            frame, before = checks.integer("frame", frame, -(2**63)), self._beams
            self._beams = beams and (*beams[:2], beams[2] - frame)
            self._due = self._due if self._beams == before else None
            self._start_frames(frame, len(samples))
        elif self._due and self._due[0] < self._length + len(samples):
            self._add_capture(self._due[0], None)
            self._due = None
        elif not self._captures:
            self._add_capture(0, None)
        self._append(samples)
        self._length += len(samples)

    def _start_frames(self, frame: int, length: int) -> None:
        period_len = checks.instance("waveform", self._waveform, Waveform).period_len
        if self._due != (self._length, frame):
            self._lost = frame * period_len - self._length
            self._add_capture(self._length, frame)
        count = -(-length // period_len)
        self._due = (self._length + count * period_len, frame + count)

    def _add_capture(self, start: int, frame: int | None) -> None:
        capture: dict[str, float] = {"core:sample_start": start}
        if self._waveform.carrier is not None:
            capture["core:frequency"] = self._waveform.carrier
        if start + self._lost >= 0:
            capture["core:global_index"] = start + self._lost
        if frame is not None:
            capture["isac:frame"] = frame
            if self._beams:
                tx, rx, lead = self._beams
                capture |= {"isac:tx_beam": tx, "isac:rx_beam": rx, "isac:burst": frame + lead}
        separator = ",\n    " if self._captures else "\n    "
        self._captures.append((separator + json.dumps(capture)).encode())

    def _append(self, samples: np.ndarray) -> None:
        raise NotImplementedError

    def _metadata(self, further: Mapping[str, Any]) -> bytes:
        """The metadata, open after its last capture: `_END` closes it."""
        document = {"global": {**self._fields, **further}, "annotations": [], "captures": []}
        head = json.dumps(document, indent=2, allow_nan=False).removesuffix("]\n}")
        return head.encode() + b"".join(self._captures)


class RecordingWriter(_Writer):
    """A context manager that writes a cf32 recording with a checksum, or on an error nothing.

    Args:
        path: Either file of the recording, or their stem.
        waveform: The waveform description, or the tuning of any other signal.
        extra: Further values for the metadata. Each key gets the prefix `isac:`.
        inputs: Files that must not be overwritten.
        antennas: Those that the recording has a channel for.
        beams: The schedule of its frames.

    Attributes:
        path: The metadata file.
    """

    def __init__(
        self,
        path: str | os.PathLike,
        waveform: Waveform | Tuning,
        *,
        extra: Mapping[str, Any] | None = None,
        inputs: Iterable[Path] = (),
        antennas: Antennas = ONE_ANTENNA,
        beams: BeamSchedule | None = None,
    ) -> None:
        super().__init__(waveform, extra or {}, antennas, beams)
        self._paths = recording_paths(path, inputs)
        self.path = self._paths[META]
        self._digest = hashlib.sha512()

    def __enter__(self) -> "RecordingWriter":
        with ExitStack() as stack:
            meta = stack.enter_context(whole_file(self.path))
            data = stack.enter_context(whole_file(self._paths[DATA]))
            self._data = stack.enter_context(data.open("wb"))
            self._meta_draft, self._drafts = meta, stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        if failure[0] is not None:
            self._drafts.__exit__(*failure)
            return
        with self._drafts, naming(self.path):
            checksum = {"core:sha512": self._digest.hexdigest()}
            self._meta_draft.write_bytes(self._metadata(checksum) + _END)

    def _append(self, samples: np.ndarray) -> None:
        self._data.write(samples.data)
        self._digest.update(samples.data)


class LiveWriter(_Writer):
    """Writes in place, so that a kill or a full disk loses only what had not been written yet.

    The metadata is valid at every moment, and ahead of the samples. A new capture goes into blank
    space before the closing brackets, in one write within one page, which a kill cannot split. When
    the space runs out, a file with twice as much takes its place. There is no checksum, which would
    be slower than the disk.
    """

    def __init__(
        self,
        path: str | os.PathLike,
        waveform: Waveform,
        inputs: Iterable[Path] = (),
        antennas: Antennas = ONE_ANTENNA,
        beams: BeamSchedule | None = None,
    ) -> None:
        super().__init__(waveform, {}, antennas, beams)
        self._paths = recording_paths(Path(path).absolute(), inputs)
        self._correction: np.ndarray | None = None
        self._blank = range(0)
        self._paths[CORRECTIONS].unlink(missing_ok=True)
        self._paths[DATA].write_bytes(b"")

    def open(self) -> None:
        """Starts the recording, or takes it up again after `close`."""
        self._make_room()

    def close(self) -> None:
        """Marks the recording as finished, if the disk has room for that."""
        with suppress(OSError):
            self._replace_metadata(self._metadata({}) + _END)

    def correct(self, factors: np.ndarray) -> None:
        """Stores the correction that holds from the next sample on, if it is a new one."""
        if self._correction is not None and np.array_equal(factors, self._correction):
            return
        record = correction_record(self._length, factors)
        append_records(self._paths[CORRECTIONS], record, len(record))
        if self._correction is None:
            self._fields["isac:corrections"] = True
            self._make_room()
        self._correction = factors

    def _append(self, samples: np.ndarray) -> None:
        append_records(self._paths[DATA], samples.view(np.uint8).data, samples[0].nbytes)

    def _add_capture(self, start: int, frame: int | None) -> None:
        super()._add_capture(start, frame)
        entry, position = self._captures[-1], self._blank.start
        if position % _PAGE + len(entry) > _PAGE:
            position += -position % _PAGE
        if position + len(entry) > self._blank.stop:
            self._make_room()
            return
        with naming(self._paths[META]), self._paths[META].open("r+b") as file:
            os.pwrite(file.fileno(), entry, position)
        self._blank = range(position + len(entry), self._blank.stop)

    def _make_room(self) -> None:
        text = self._metadata({"isac:unfinished": True})
        size = 2 * len(text) + _PAGE
        self._replace_metadata(text.ljust(size) + _END)
        self._blank = range(len(text), size)

    def _replace_metadata(self, text: bytes) -> None:
        with whole_file(self._paths[META]) as draft:
            draft.write_bytes(text)
