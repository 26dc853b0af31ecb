from numpy import ndarray

def solve(
    snr: ndarray, reward: ndarray, qpsk: bool, rate_weight: float, max_variance: float, floor: float
) -> tuple[ndarray, tuple[float, float]]: ...
def dual_bound(
    snr: ndarray,
    reward: ndarray,
    qpsk: bool,
    rate_weight: float,
    max_variance: float,
    floor: float,
    multipliers: tuple[float, float],
) -> float: ...
def highest_rate(snr: ndarray, qpsk: bool) -> float: ...
def qpsk_rates(snr: ndarray) -> ndarray: ...
