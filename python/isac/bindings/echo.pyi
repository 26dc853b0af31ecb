from collections.abc import Sequence

from numpy import ndarray

AMPLIFIER_TAPS: int
BAND_RATIO: int
BAND_TAPS: int
BLOCK_LEN: int
BLOCK_TAPS: int
MAX_TERMS: int
REACH: int

def add_echo(
    amplitude: complex,
    delay: float,
    drift: float,
    doppler: float,
    max_delay: float,
    x: ndarray,
    first: ndarray,
    y: ndarray,
) -> None: ...
def fir(x: ndarray, taps: ndarray) -> ndarray: ...
def amplify(x: ndarray, taps: ndarray, saturation: float) -> ndarray: ...
def uniform_noise(key: int, first: int, count: int) -> ndarray: ...
def convert(
    y: ndarray,
    clocks: ndarray = ...,
    *,
    noise_keys: Sequence[int] = ...,
    noise_first: int = 0,
    noise_power: float = 0,
    sign: float = 1,
    oscillator: Oscillator | None = None,
    shared: ndarray | None = None,
    skip: int = 0,
    phase: float = 0,
    rate: float = 0,
    image: complex = 0,
    dc: complex = 0,
    bits: int = 0,
    gain: float = 1,
) -> None: ...

class Multipath:
    def __init__(
        self, positions: ndarray, delays: ndarray, gains: ndarray, sines: ndarray, nodes: ndarray
    ) -> None: ...
    def write(
        self,
        segments: ndarray,
        delays: ndarray,
        gains: ndarray,
        sines: ndarray,
        pairs: Sequence[tuple],
        x: ndarray,
        past: int,
        ys: list[ndarray],
    ) -> None: ...

class Oscillator:
    def __init__(
        self, keys: Sequence[int], filters: Sequence[ndarray], interpolators: ndarray
    ) -> None: ...
    def phase(self, clocks: ndarray, count: int) -> ndarray: ...
