"""Unitary precoders in front of OFDM."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import checks

_MOST_ROWS = 8192


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Precoder:
    """Spreads each data symbol over the subcarriers, and perhaps over the symbols of a frame.

    The grid [symbol, subcarrier] is B·X·Aᵀ, for data X of the same shape.

    Attributes:
        over_subcarriers: The unitary matrix A. Each column is the spectrum of one data symbol, from
            the lowest frequency up.
        over_symbols: The unitary matrix B. None leaves each OFDM symbol on its own.
    """

    over_subcarriers: np.ndarray
    over_symbols: np.ndarray | None

    def __init__(self, over_subcarriers: ArrayLike, over_symbols: ArrayLike | None = None) -> None:
        vars(self).update(
            over_subcarriers=_unitary("over_subcarriers", over_subcarriers),
            over_symbols=None if over_symbols is None else _unitary("over_symbols", over_symbols),
        )

    def __repr__(self) -> str:
        symbols = "" if self.over_symbols is None else f" and {len(self.over_symbols)} symbols"
        return f"<Precoder over {len(self.over_subcarriers)} subcarriers{symbols}>"

    @staticmethod
    def dft_spread(subcarriers: int) -> "Precoder":
        """DFT-spread OFDM, which is a single carrier with a prefix."""
        return Precoder(np.fft.fftshift(_dft("subcarriers", subcarriers), axes=0))

    @staticmethod
    def afdm(subcarriers: int, c1: float, c2: float = 0.0) -> "Precoder":
        """Affine frequency division multiplexing, with N subcarriers.

        Data symbol m rides on the chirp exp(2πj·(c1·n² + m·n/N + c2·m²)). For Doppler shifts of up
        to α subcarriers, c1 is (2α + 1)/(2N). With that and an even N, OFDM's prefix is AFDM's own.
        """
        dft = _dft("subcarriers", subcarriers)
        turns = 2j * np.pi * np.arange(len(dft)) ** 2
        first, second = (np.exp(turns * checks.number(*c)) for c in (("c1", c1), ("c2", c2)))
        spectra = np.fft.fft(first[:, None] * dft.conj() * second, axis=0, norm="ortho")
        return Precoder(np.fft.fftshift(spectra, axes=0))

    @staticmethod
    def otfs(subcarriers: int, symbols: int) -> "Precoder":
        """What `otfs_precode` does, for data [Doppler, delay]."""
        spread = Precoder.dft_spread(subcarriers).over_subcarriers
        return Precoder(spread, _dft("symbols", symbols).conj())

    def precode(self, data: ArrayLike) -> np.ndarray:
        """The grid for `ofdm_modulate`, of data [..., symbol, subcarrier]."""
        data, count = checks.samples("data", data), len(self.over_subcarriers)
        symbols = self.over_symbols
        shape = (count,) if symbols is None else (len(symbols), count)
        if data.shape[-len(shape) :] != shape:
            raise ValueError(f"data must end in the shape {shape}, not be of shape {data.shape}")
        grid = data @ self.over_subcarriers.T
        return (grid if symbols is None else symbols @ grid).astype(np.complex64)


def spreading(precoder: Precoder, name: str, subcarriers: int) -> np.ndarray:
    """Its matrix over the subcarriers, of which the argument `name` has that many."""
    matrix = checks.instance("precoder", precoder, Precoder).over_subcarriers
    if len(matrix) != subcarriers:
        raise ValueError(f"precoder is for {len(matrix)} subcarriers, but {name} for {subcarriers}")
    return matrix


def _dft(name: str, size: int) -> np.ndarray:
    return np.fft.fft(np.eye(checks.integer(name, size, 1, _MOST_ROWS)), norm="ortho")


def _unitary(name: str, value: ArrayLike) -> np.ndarray:
    matrix = np.asarray(value)
    if matrix.dtype.kind not in "biufc" or matrix.shape != matrix.shape[:1] * 2 or matrix.ndim != 2:
        raise ValueError(f"{name} must be a square matrix of numbers, not of shape {matrix.shape}")
    matrix = matrix.astype(complex)
    # Only a unitary matrix gives back a random vector, which is far quicker to try than AᴴA is.
    probe = np.exp(2j * np.pi * np.random.default_rng(0).random(len(matrix)))
    if not (matrix.size and np.abs((matrix @ probe) @ matrix.conj() - probe).max() < 1e-4):
        raise ValueError(
            f"{name} must be unitary: its columns need an energy of 1, and must be orthogonal"
        )
    matrix.flags.writeable = False
    return matrix
