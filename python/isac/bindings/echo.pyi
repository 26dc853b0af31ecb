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
