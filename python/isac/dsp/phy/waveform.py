"""The one description of the signal that transmitter, receiver and radar share."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .. import checks
from ..units import range_from_delay, velocity_from_doppler

SCHEMES = ("ofdm", "otfs")
MAX_FRAME_LEN = 2**26
_MAX_PERIOD_LEN = 2**53  # samples that a float counts exactly


@dataclass(frozen=True, kw_only=True)
class Waveform:
    """An immutable, validated description of the signal, and the radar limits that follow.

    A frame is `symbols_per_frame` symbols, each a cyclic prefix and `fft_len` samples. An OTFS
    frame has one delay bin for each active subcarrier, and one Doppler bin for each symbol.

    Attributes:
        sample_rate: Complex samples a second.
        carrier: RF carrier in Hz, which turns Doppler into velocity. Behind a frequency converter
            it is not the frequency that the radio is tuned to.
        fft_len: Samples in a symbol, without its prefix.
        active_subcarriers: Subcarriers in use, side by side around the carrier. The rest are the
            guard band.
        cp_len: Samples in the cyclic prefix.
        symbols_per_frame: Symbols in a frame.
        frame_period_s: Time from one frame's start to the next, rounded to whole samples. 0 puts
            the frames back to back.
        scheme: "ofdm" or "otfs".
    """

    sample_rate: float = 245.76e6
    carrier: float = 28e9
    fft_len: int = 1024
    active_subcarriers: int = 816
    cp_len: int = 128
    symbols_per_frame: int = 256
    frame_period_s: float = 0.0
    scheme: str = "ofdm"

    def __post_init__(self) -> None:
        def settle(name: str, check: Any, *bounds: Any) -> None:
            object.__setattr__(self, name, check(name, getattr(self, name), *bounds))

        settle("sample_rate", checks.positive)
        settle("carrier", checks.positive)
        settle("fft_len", checks.integer, 1, MAX_FRAME_LEN)
        settle("active_subcarriers", checks.integer, 1, self.fft_len)
        settle("cp_len", checks.integer, 0, self.fft_len)
        settle("symbols_per_frame", checks.integer, 1, MAX_FRAME_LEN // self.symbol_len)
        settle("frame_period_s", checks.number, 0, _MAX_PERIOD_LEN / self.sample_rate)
        settle("scheme", checks.choice, SCHEMES)
        if self.period_len < self.frame_len:
            raise ValueError(
                f"frame_period_s must be 0 or at least the frame's {self.frame_duration_s:.6g} s, "
                f"not {self.frame_period_s}"
            )

    @property
    def symbol_len(self) -> int:
        """Samples in a symbol, with its prefix."""
        return self.fft_len + self.cp_len

    @property
    def frame_len(self) -> int:
        """Samples in a frame."""
        return self.symbols_per_frame * self.symbol_len

    @property
    def period_len(self) -> int:
        """Samples from one frame's start to the next."""
        if self.frame_period_s == 0:
            return self.frame_len
        return round(self.frame_period_s * self.sample_rate)

    @property
    def frame_duration_s(self) -> float:
        return self.frame_len / self.sample_rate

    @property
    def frame_rate(self) -> float:
        """Frames a second."""
        return self.sample_rate / self.period_len

    @property
    def subcarrier_spacing(self) -> float:
        """In Hz."""
        return self.sample_rate / self.fft_len

    @property
    def bandwidth(self) -> float:
        """The occupied bandwidth in Hz."""
        return self.active_subcarriers * self.subcarrier_spacing

    @property
    def subcarriers(self) -> np.ndarray:
        """The active subcarriers' numbers, ascending; 0 lies on the carrier."""
        return np.arange(self.active_subcarriers) - self.active_subcarriers // 2

    @property
    def frequencies(self) -> np.ndarray:
        """The active subcarriers' offsets from the carrier in Hz, ascending."""
        return self.subcarriers * self.subcarrier_spacing

    @property
    def range_resolution_m(self) -> float:
        return range_from_delay(1 / self.bandwidth)

    @property
    def prefix_range_m(self) -> float:
        """An echo from beyond this range spills into the next symbol, and weakens."""
        return range_from_delay(self.cp_len / self.sample_rate)

    @property
    def unambiguous_range_m(self) -> float:
        """The range at which an echo is one whole FFT late."""
        return range_from_delay(1 / self.subcarrier_spacing)

    @property
    def velocity_resolution_mps(self) -> float:
        """The resolution of one frame."""
        return abs(velocity_from_doppler(1 / self.frame_duration_s, self.carrier))

    @property
    def unambiguous_velocity_mps(self) -> float:
        """A target faster than this, in either direction, aliases."""
        return self.velocity_resolution_mps * self.symbols_per_frame / 2

    def to_dict(self) -> dict[str, Any]:
        """The description as it is stored in a recording's metadata."""
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Waveform":
        """The inverse of `to_dict`. It passes over keys that it does not know."""
        if not isinstance(stored, Mapping):
            raise ValueError(f"a waveform description must be a mapping, not {stored!r}")
        return cls(**checks.known_fields(cls, stored))

    def __str__(self) -> str:
        return (
            f"{self.scheme.upper()}, {self.bandwidth / 1e6:.4g} MHz "
            f"at {self.carrier / 1e9:.4g} GHz, "
            f"{self.active_subcarriers} subcarriers × {self.symbols_per_frame} symbols\n"
            f"range: resolution {self.range_resolution_m:.3g} m, "
            f"within the prefix up to {self.prefix_range_m:.4g} m, "
            f"unambiguous up to {self.unambiguous_range_m:.4g} m\n"
            f"velocity: resolution {self.velocity_resolution_mps:.3g} m/s, "
            f"unambiguous up to ±{self.unambiguous_velocity_mps:.4g} m/s"
        )
