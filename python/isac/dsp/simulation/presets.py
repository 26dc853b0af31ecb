"""Radios as sets of impairments, with the levels at which they work."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from .. import checks
from .impairments import (
    MAX_LEVEL_DB,
    Adc,
    Amplifier,
    ChannelPhases,
    DcOffset,
    Interference,
    IqImbalance,
    LeakageDrift,
    Part,
    PhaseNoise,
)

T = TypeVar("T")


@dataclass(frozen=True)
class Preset:
    """A radio's impairments and levels. The default is an ideal radio.

    The signal meets the parts in this order: Amplifier, PhaseNoise, Antenna, ChannelPhases,
    LeakageDrift, Tone, BurstInterference, ColouredNoise, IqImbalance, DcOffset and Adc.

    Attributes:
        parts: Its impairments. A part replaces an earlier one of its kind, or for phase noise of
            its oscillator. Interference adds up.
        leakage_db: The gain of the direct path; None for none.
        noise_db: The noise power in a sample, relative to full scale; None for none.
        link_budget_db: The gain of the echo of 1 m² at 1 m, which sets the levels of bodies.
        leakage_paths: Further paths of the leakage, as (range in m, dB relative to the direct one).
    """

    parts: tuple[Part, ...] = ()
    leakage_db: float | None = None
    noise_db: float | None = None
    link_budget_db: float = 2.6
    leakage_paths: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.parts, Iterable):
            raise ValueError(f"parts must be a list, not {self.parts!r}")
        kept: dict[object, Part] = {}
        for place, part in enumerate(self.parts):
            if not isinstance(part, Part):
                raise ValueError(
                    "impairments must be a preset, or a list of parts such as Amplifier(12) that "
                    f"may start with one, and {part!r} is no part"
                )
            role = part.oscillator if isinstance(part, PhaseNoise) else type(part)
            kept[place if isinstance(part, Interference) else role] = part
        object.__setattr__(self, "parts", tuple(kept.values()))
        checks.number("link_budget_db", self.link_budget_db, -math.inf, MAX_LEVEL_DB)
        paths = checked_paths("leakage_paths", self.leakage_paths)
        object.__setattr__(self, "leakage_paths", paths)

    def without(self, *kinds: type) -> "Preset":
        """The same radio without the parts of these classes."""
        return replace(self, parts=tuple(p for p in self.parts if not isinstance(p, kinds)))


def checked_paths(name: str, paths: Any) -> tuple[tuple[float, float], ...]:
    """Those that come with a direct one."""
    try:
        return tuple(
            (
                checks.number(name, range_m, 0),
                checks.number(name, level_db, -math.inf, MAX_LEVEL_DB),
            )
            for range_m, level_db in map(tuple, paths)
        )
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be (m, dB) like [(0.4, -15)], not {paths!r}") from None


Impairments = str | Preset | Part | Iterable[str | Preset | Part] | None


def preset(impairments: Impairments) -> Preset:
    """The radio that a value of `impairments` stands for.

    The ADC's rounding raises the noise of "x410" by 0.2 dB, and that of "b210" by 0.4 dB.

    Args:
        impairments: "x410", "b210", a Preset, a part, or a list of parts that may start with a
            name or a Preset. None is an ideal radio.
    """
    if impairments is None:
        return Preset()
    if isinstance(impairments, str):
        return _PRESETS[checks.choice("impairments", impairments, _PRESETS)]
    if isinstance(impairments, Preset):
        return impairments
    items: list = list(impairments) if isinstance(impairments, Iterable) else [impairments]
    base = preset(items.pop(0)) if items and isinstance(items[0], str | Preset) else Preset()
    return replace(base, parts=(*base.parts, *items))


def parts_of(radio: Preset, kind: type[T]) -> list[T]:
    return [part for part in radio.parts if isinstance(part, kind)]


_OFFSETS_HZ = (1e2, 1e3, 1e4, 1e5, 3e5, 1e6, 1e7)
_X410_MASK = dict(zip(_OFFSETS_HZ, (-81, -91, -101, -103, -106, -120, -143), strict=True))
_B210_MASK = dict(zip(_OFFSETS_HZ, (-75, -84, -88, -92, -99, -116, -138), strict=True))

# At -15 dBFS, the echo of 1 m² at 1 m lies 47.6 dB over the noise of either. The noise is placed
# 10 dB or more above the ADC's own, and low enough that the leakage does not clip.
_PRESETS = {
    "x410": Preset(
        (
            Amplifier(12),
            PhaseNoise(_X410_MASK, "tx"),
            PhaseNoise(_X410_MASK, "rx"),
            PhaseNoise({offset: level + 11 for offset, level in _X410_MASK.items()}, "shared"),
            ChannelPhases(),
            LeakageDrift(),
            Adc(12),
        ),
        leakage_db=-5.0,
        noise_db=-60.0,
        link_budget_db=2.6,
        leakage_paths=((0.4, -15.0),),
    ),
    "b210": Preset(
        (
            Amplifier(13),
            PhaseNoise(_B210_MASK, "tx"),
            PhaseNoise(_B210_MASK, "rx"),
            LeakageDrift(),
            IqImbalance(-35),
            DcOffset(-44),
            Adc(12),
        ),
        leakage_db=1.0,
        noise_db=-64.0,
        link_budget_db=-1.4,
    ),
}
