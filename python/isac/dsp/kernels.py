"""The kernels that objects keep, in a form that can be pickled and copied.

None of them changes once it is made, so its arguments make it again.
"""

import copyreg
from typing import Any

from ..bindings import echo, link, ofdm, radar


class _Remade:
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), self._arguments


class Acquirer(_Remade, link.Acquirer): ...


class InterferenceProbe(_Remade, link.InterferenceProbe): ...


class Multipath(_Remade, echo.Multipath): ...


class Ofdm(_Remade, ofdm.Ofdm): ...


class OffsetDemodulator(_Remade, link.OffsetDemodulator): ...


class Oscillator(_Remade, echo.Oscillator): ...


class RangeDoppler(_Remade, radar.RangeDoppler): ...


class RepeatFinder(_Remade, link.RepeatFinder): ...


class TrainingDetector(_Remade, link.TrainingDetector): ...


def _even(count: int, centre: float) -> radar.Sampling:
    return radar.Sampling.even(count, centre)


def _reduced(axis: radar.Sampling) -> tuple[Any, tuple[Any, ...]]:
    if axis.is_even:  # its centre is a whole or a half index
        return _even, (len(axis), round(-2 * len(axis) * axis.positions[0]) / 2)
    return radar.Sampling, (axis.positions.tolist(), axis.cells)


copyreg.pickle(radar.Sampling, _reduced)
