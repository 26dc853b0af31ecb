from numpy import ndarray

class RangeDoppler:
    def __init__(
        self,
        fft_len: int,
        active: int,
        cp_len: int,
        advance: int,
        symbols_per_row: int,
        rows: int,
        oversampling: int,
        lead: int,
        ranges: int,
    ) -> None: ...
    def correlate(
        self, sent: ndarray, received: ndarray, correction: ndarray | None, grid: ndarray
    ) -> None: ...
    def measure(
        self,
        sent: ndarray,
        received: ndarray,
        correction: ndarray | None,
        weights: tuple,
        grids: ndarray,
        powers: ndarray,
    ) -> None: ...
    def map(self, grid: ndarray, weights: tuple, power: ndarray) -> None: ...

def sum_rows(grid: ndarray, weights: ndarray) -> tuple[ndarray, ndarray]: ...
def sum_subcarriers(grid: ndarray, response: ndarray) -> tuple[ndarray, ndarray]: ...
def fit_static_gains(
    grid: ndarray, near: ndarray, far: ndarray, spectrum: ndarray, common: ndarray, window: ndarray
) -> ndarray: ...
def correct_rows(grid: ndarray, factors: ndarray, shares: ndarray, response: ndarray) -> None: ...
def cfar_peaks(
    power: ndarray, rows_wrap: bool, rule: tuple, floor: float
) -> list[tuple[int, int, float]]: ...
def noise_power(power: ndarray) -> float: ...
def peak_offset(before: float, peak: float, after: float) -> float: ...
