"""What the clean-up found, in numbers and in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul

from ...units import to_db

# A smaller rise of the noise floor is not worth a word.
_NOTABLE_RISE_DB = 0.5
_ADVICE = {
    "phase_noise_deg": "phase noise of {:.2g}° RMS: give transmitter and receiver one oscillator, "
    "or isolate the antennas better",
    "compression_dbc": "an amplifier compresses, with distortion at {:.0f} dBc: lower the transmit "
    "gain, or raise the back-off",
    "image_dbc": "an IQ image at {:.0f} dBc: calibrate the IQ balance, or tune with an LO offset",
    "dc_db": "DC {:.0f} dB over the noise: switch DC correction on, or tune with an LO offset",
    "tone_db": "an interfering tone {:.0f} dB over the noise: tune away from it",
    "burst_db": "interference {:.0f} dB over the noise, {share:.0%} of the time: choose a quieter "
    "channel",
    "payload_repeats": "the payload repeats, so faults may give ghosts or be misnamed: scramble it",
}


@dataclass
class Levels:
    """What was found in a frame. All but the last four are mean powers in a cell; 0 is none.

    Attributes:
        signal: All that was received.
        noise: What is left once the faults and the echoes are taken out.
        phase_noise: Its inter-carrier interference.
        phase_variance: In square radians.
        burst_share: The share of the symbols that bursts hit.
        corrected: 1 if any symbol had to be changed or weighted, and else 0.
        repeats: 1 if the data recur.
    """

    signal: float = 0.0
    noise: float = 0.0
    phase_noise: float = 0.0
    compression: float = 0.0
    image: float = 0.0
    dc: float = 0.0
    tone: float = 0.0
    burst: float = 0.0
    phase_variance: float = 0.0
    burst_share: float = 0.0
    corrected: float = 0.0
    repeats: float = 0.0

    @property
    def faults(self) -> float:
        return self.phase_noise + self.compression + self.image + self.dc + self.tone + self.burst

    @classmethod
    def mean(cls, levels: Sequence["Levels"], counts: Sequence[int]) -> "Levels":
        columns = zip(*(vars(each).values() for each in levels), strict=True)
        return cls(*(float(sum(map(mul, column, counts))) / sum(counts) for column in columns))


@dataclass(frozen=True)
class CleanUpReport:
    """The faults that the clean-up found and corrected. What it did not find is None.

    A level in dBc is relative to the received signal, and one in dB to the noise in its band.

    Attributes:
        noise_rise_db: How far the faults would have raised the map's noise floor.
        phase_noise_deg: The RMS phase between transmitter and receiver, within the map's time.
        compression_dbc: An amplifier's distortion.
        image_dbc: The IQ image.
        dc_db: A carrier at the centre of the band.
        tone_db: Other tones.
        burst_db: Wideband interference, while it is on.
        burst_share: The share of the time for which that is on.
        payload_repeats: True if the data recur. What follows them then looks like echoes.
    """

    noise_rise_db: float
    phase_noise_deg: float | None = None
    compression_dbc: float | None = None
    image_dbc: float | None = None
    dc_db: float | None = None
    tone_db: float | None = None
    burst_db: float | None = None
    burst_share: float | None = None
    payload_repeats: bool | None = None

    def __post_init__(self) -> None:  # a map holds it as a float, and an older one has padding
        vars(self)["payload_repeats"] = self.payload_repeats == 1 or None

    @classmethod
    def of(cls, levels: Levels) -> "CleanUpReport":
        def ratio_db(power: float, reference: float) -> float | None:
            return float(to_db(power / reference)) if power and reference else None

        return cls(
            noise_rise_db=ratio_db(levels.noise + levels.faults, levels.noise) or 0.0,
            phase_noise_deg=math.degrees(math.sqrt(levels.phase_variance)) or None,
            compression_dbc=ratio_db(levels.compression, levels.signal),
            image_dbc=ratio_db(levels.image, levels.signal),
            dc_db=ratio_db(levels.dc, levels.noise),
            tone_db=ratio_db(levels.tone, levels.noise),
            burst_db=ratio_db(levels.burst, levels.noise * levels.burst_share),
            burst_share=levels.burst_share or None,
            payload_repeats=levels.repeats > 0.5,
        )

    def worst(self, other: "CleanUpReport") -> "CleanUpReport":
        """The higher of each level."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return CleanUpReport(
            *(b if a is None or (b is not None and b > a) else a for a, b in pairs)
        )

    def advice(self) -> dict[str, str]:
        """For each attribute that shows a fault: what was found, and what to change."""
        lines = {
            name: text.format(getattr(self, name), share=self.burst_share)
            for name, text in _ADVICE.items()
            if getattr(self, name) is not None
        }
        if self.noise_rise_db >= _NOTABLE_RISE_DB:
            lines["noise_rise_db"] = f"a rise of the noise floor by {self.noise_rise_db:.1f} dB"
        return lines
