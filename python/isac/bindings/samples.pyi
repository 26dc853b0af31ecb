import numpy as np

PYBIND11: tuple[int, int]

def copy_samples(samples: np.ndarray, out: np.ndarray, conjugate: bool) -> float: ...
