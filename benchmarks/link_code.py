"""The LDPC code alone, with QPSK in white noise and a receiver that knows the channel."""

import math

import numpy as np
from gnuradio.isac.bindings.codes import Ldpc

STEP = 1 / 8  # nats for each step of a soft bit
_BATCH_BITS = 2**20
_SNR_STEP_DB = 0.05


def soft_bits(
    coded: np.ndarray, snr_db: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """What the decoder takes, and its step. A ratio has the mean 2·SNR, and twice that variance."""
    mean = 2 * 10 ** (snr_db / 10)
    step = min(STEP, mean**0.5 / 16)
    ratios = rng.standard_normal(coded.shape, np.float32) * np.float32((2 * mean) ** 0.5 / step)
    ratios += coded * np.float32(2 * mean / step) + np.float32(128 - mean / step)
    return ratios.clip(0, 255).astype(np.uint8), step


def block_errors(k: int, n: int, snr_db: float, blocks: int, rng: np.random.Generator) -> int:
    code, errors, batch = Ldpc(k, n), 0, max(_BATCH_BITS // n, 1)
    for first in range(0, blocks, batch):
        messages = rng.integers(0, 2, (min(batch, blocks - first), k), np.uint8)
        decoded, _ = code.decode(*soft_bits(code.encode(messages), snr_db, rng))
        errors += np.count_nonzero((decoded != messages).any(axis=1))
    return errors


def threshold_db(k: int, n: int, near_db: float, blocks: int, rng: np.random.Generator) -> float:
    """Where 1% of the blocks are lost: between two SNRs, found by walking from `near_db`."""

    def excess(snr_db: float) -> float:
        return math.log(max(block_errors(k, n, snr_db, blocks, rng), 0.5) / blocks / 0.01)

    here = excess(near_db)
    step = math.copysign(_SNR_STEP_DB * max(2000 / k, 1) ** 0.5, here)
    while (there := excess(near_db + step)) * step > 0:
        near_db, here = near_db + step, there
    return near_db + step * here / (here - there or 1)
