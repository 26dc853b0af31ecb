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
        subcarriers: ndarray,
        rows: ndarray,
        velocities: ndarray,
        remove_static: bool,
        grids: ndarray,
        powers: ndarray,
    ) -> list[float]: ...
    def map(
        self,
        grid: ndarray,
        subcarriers: ndarray,
        rows: ndarray,
        velocities: ndarray,
        regularisation: float,
        remove_static: bool,
        power: ndarray,
    ) -> float: ...

def sum_rows(grid: ndarray, weights: ndarray, regularisation: float = 0) -> ndarray: ...
def doppler_sums(grid: ndarray, first: float, slope: float) -> ndarray: ...
def project(
    grid: ndarray, first: float, slope: float, delay: float, moments: ndarray, remove_static: bool
) -> tuple[ndarray, ndarray]: ...
def cancel(
    grid: ndarray, fixed: ndarray, moving: ndarray, first: float, slope: float, out: ndarray
) -> None: ...
def cfar_peaks(
    power: ndarray,
    rows_wrap: bool,
    offsets: ndarray,
    factors: ndarray,
    ranks: ndarray | None,
    floor: float,
) -> list[tuple[int, int, float]]: ...
