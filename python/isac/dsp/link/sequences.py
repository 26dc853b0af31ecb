"""The pseudo-random sequences of scramblers, interleavers, pilots and filler."""

import hashlib

import numpy as np


def keystream(name: str, number: int, size: int) -> np.ndarray:
    """`size` pseudo-random bytes: SHAKE128 of a text such as "filler 12"."""
    return np.frombuffer(hashlib.shake_128(f"{name} {number}".encode()).digest(size), np.uint8)


def random_bits(name: str, number: int, count: int) -> np.ndarray:
    return np.unpackbits(keystream(name, number, -(-count // 8)), count=count)
