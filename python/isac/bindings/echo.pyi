from numpy import ndarray

BAND_RATIO: int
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
def add_paths(
    delays: ndarray, gains: ndarray, step: int, skip: ndarray, x: ndarray, y: ndarray
) -> None: ...
def fir(x: ndarray, taps: ndarray, stride: int) -> ndarray: ...
def amplify(x: ndarray, taps: ndarray, saturation: float) -> ndarray: ...
def uniform_noise(key: int, first: int, count: int) -> ndarray: ...
def phase_noise(
    keys: ndarray, filters: ndarray, interpolators: ndarray, first: ndarray, count: int
) -> ndarray: ...
def rotate(x: ndarray, phases: ndarray, scale: float) -> None: ...

class Convolution:
    memory: int
    def __init__(self, taps: ndarray, lead: int) -> None: ...
    def add(self, x: ndarray, first: ndarray, y: ndarray) -> None: ...
