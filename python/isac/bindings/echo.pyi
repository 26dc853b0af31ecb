from numpy import ndarray

REACH: int

def add_echo(
    amplitude: complex,
    delay: float,
    drift: float,
    doppler: float,
    max_delay: float,
    x: ndarray,
    first: int,
    y: ndarray,
) -> None: ...
def add_paths(
    delays: ndarray, gains: ndarray, step: int, skip: int, x: ndarray, y: ndarray
) -> None: ...
def fir(x: ndarray, taps: ndarray, stride: int) -> ndarray: ...
def amplify(x: ndarray, taps: ndarray, saturation: float) -> ndarray: ...

class Convolution:
    memory: int
    def __init__(self, taps: ndarray, lead: int) -> None: ...
    def add(self, x: ndarray, first: int, y: ndarray) -> None: ...
