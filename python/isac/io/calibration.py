"""The calibration file: a radio's loop delay and response, and the set-up that they hold for."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp import checks
from ..dsp.calibration.loop import MAX_LOOP_DELAY
from ..dsp.calibration.range_origin import RangeOrigin
from ..dsp.phy.waveform import Waveform
from .output import whole_file
from .printable import printable_errors

FORMAT = "gr-isac calibration"
VERSION = 1
_MAX_BYTES = 2**26


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What a loop's delay and response depend on. `device` is the serial number."""

    device: str
    clock_rate: float
    sample_rate: float
    tuned_frequency: float
    invert_spectrum: bool

    def __post_init__(self) -> None:
        checks.instance("device", self.device, str)
        checks.instance("invert_spectrum", self.invert_spectrum, bool)
        for name in ("clock_rate", "sample_rate", "tuned_frequency"):
            checks.positive(name, getattr(self, name))


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """The contents of a calibration file, under the names that they have there."""

    setup: Setup
    path: str
    loop_delay_samples: float
    leakage_delay_samples: float | None
    frequencies: np.ndarray
    response: np.ndarray

    def __post_init__(self) -> None:
        checks.choice("path", self.path, ["loopback", "leakage", "reflector"])
        checks.number("loop_delay_samples", self.loop_delay_samples, -1, MAX_LOOP_DELAY - 1)
        if self.leakage_delay_samples is not None:
            checks.number("leakage_delay_samples", self.leakage_delay_samples, -1, MAX_LOOP_DELAY)
        frequencies, response = self.frequencies, self.response
        if frequencies.ndim != 1 or frequencies.shape != response.shape or not len(response):
            raise ValueError("the response must have one value for each of the frequencies")
        if not (np.isfinite([frequencies, response]).all() and response.any()):
            raise ValueError("the frequencies and the response must be finite, and not all zero")
        if not np.all(np.diff(frequencies) > 0):
            raise ValueError("the frequencies must ascend")

    def check(self, **actual: Any) -> None:
        """Raises a ValueError unless these fields of the set-up are the calibrated ones."""
        for name, value in actual.items():
            stored = getattr(self.setup, name)
            if value != stored and (
                isinstance(value, str | bool) or not math.isclose(value, stored, rel_tol=1e-8)
            ):
                raise ValueError(
                    f"the calibration was made with {name} {stored!r}, and this is {value!r}: "
                    "run gr_isac calibrate for this set-up"
                )

    def origin(self, waveform: Waveform, lock: bool) -> RangeOrigin:
        """The range origin for a waveform, which may have other subcarriers but no wider band."""
        self.check(sample_rate=waveform.sample_rate)
        wanted, known = waveform.frequencies, self.frequencies
        slack = max(waveform.subcarrier_spacing, np.diff(known).max(initial=0))
        if wanted[0] < known[0] - slack or wanted[-1] > known[-1] + slack:
            raise ValueError(
                f"the calibration covers {np.ptp(known) / 1e6:.4g} MHz, and the waveform takes "
                f"{waveform.bandwidth / 1e6:.4g} MHz: calibrate with more active subcarriers"
            )
        delay, leakage = self.loop_delay_samples, self.leakage_delay_samples
        if lock and leakage is None and self.path == "reflector":
            raise ValueError(
                "the calibration saw no leakage, so a target would be taken for it: turn "
                "lock_to_leakage off"
            )
        beyond_leakage = 0.0 if leakage is None else delay - leakage
        response = np.interp(wanted, known, self.response)
        return RangeOrigin(waveform, lock, delay, beyond_leakage, response)


def write_calibration(path: Path, calibration: Calibration, inputs: Iterable[Path] = ()) -> None:
    stored = {
        "format": FORMAT,
        "version": VERSION,
        **asdict(calibration.setup),
        "path": calibration.path,
        "loop_delay_samples": calibration.loop_delay_samples,
        "leakage_delay_samples": calibration.leakage_delay_samples,
        "frequencies": calibration.frequencies.tolist(),
        "response_real": calibration.response.real.round(6).tolist(),
        "response_imag": calibration.response.imag.round(6).tolist(),
    }
    lines = (f"  {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in stored.items())
    with whole_file(path, inputs) as draft:
        draft.write_text("{\n" + ",\n".join(lines) + "\n}\n")


@printable_errors()
def read_calibration(path: str | PathLike) -> Calibration:
    """Raises a ValueError that names the file, whatever is wrong with it."""
    try:
        with Path(path).open("rb") as file:
            return _parse(json.loads(file.read(_MAX_BYTES)))
    except OSError as error:
        raise ValueError(f"cannot read the calibration {path}: {error.strerror}") from None
    except KeyError as error:
        raise ValueError(f"the calibration {path} lacks {error}") from None
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise ValueError(f"the calibration {path} is not JSON: {error}") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"cannot use the calibration {path}: {error}") from None


def _parse(stored: Any) -> Calibration:
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise ValueError("it was not written by gr_isac calibrate")
    if (version := checks.integer("version", stored["version"], 1)) > VERSION:
        raise ValueError(f"its format is version {version}, and this gr-isac reads up to {VERSION}")
    real, imag = (np.array(stored[f"response_{part}"], float) for part in ("real", "imag"))
    if real.shape != imag.shape:
        raise ValueError("response_real and response_imag differ in length")
    return Calibration(
        setup=Setup(**{field.name: stored[field.name] for field in fields(Setup)}),
        path=stored["path"],
        loop_delay_samples=stored["loop_delay_samples"],
        leakage_delay_samples=stored["leakage_delay_samples"],
        frequencies=np.array(stored["frequencies"], float),
        response=real + 1j * imag,
    )
