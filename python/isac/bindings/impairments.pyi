from collections.abc import Sequence

from numpy import ndarray

def fit_static(symbols: object) -> tuple[ndarray, ndarray, ndarray]: ...
def measure_residual(symbols: object, bands: int) -> tuple[ndarray, ndarray]: ...
def delay_powers(symbols: object, regularisation: float) -> ndarray: ...
def fit_moving(
    symbols: object, regularisation: float, bins: ndarray, gains: ndarray, bands: int
) -> tuple[ndarray, ndarray]: ...
def subtract_doppler_spread(symbols: object, bins: ndarray, slopes: ndarray) -> None: ...
def correlate_distortion(
    symbols: object, response: ndarray, power: float
) -> tuple[ndarray, ndarray]: ...
def apply_distortion(symbols: object, power: float, terms: ndarray, linear: complex) -> complex: ...
def phase_tracking_gains(symbols: object, times: Sequence[float]) -> list[float]: ...
def remove_phase_noise(symbols: object, time: float) -> float: ...
def form_grid(symbols: object, correction: ndarray, rotations: ndarray, grid: ndarray) -> None: ...

FFT_LEN_STEP: int

def compensate(
    sent: ndarray,
    received: ndarray,
    fft_len: int,
    advance: int,
    response: ndarray,
    spectrum: ndarray,
    power: float,
    terms: ndarray,
    linear: complex,
    time: float,
    correction: ndarray,
    grid: ndarray,
) -> list[float]: ...
def compensate_bursts(
    sent: ndarray,
    received: Sequence[ndarray],
    fft_len: int,
    advance: int,
    responses: ndarray,
    power: float,
    terms: ndarray,
    linear: complex,
    aligns_phases: bool,
    correction: ndarray,
    grids: Sequence[ndarray],
) -> ndarray: ...
