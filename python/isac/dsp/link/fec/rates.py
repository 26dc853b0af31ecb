"""The code rates, in data bits for each coded bit, and the SNR that each needs."""

import math
from fractions import Fraction

import numpy as np

# About 0.25 dB apart. Below MOTHER_RATE the codeword repeats.
_LADDER = """
    8/9 7/8 6/7 5/6 4/5 7/9 3/4 5/7 2/3 7/11 3/5 4/7 6/11 1/2 9/19 5/11 3/7 2/5 3/8 6/17 1/3 6/19
    3/10 2/7 4/15 1/4 4/17 2/9 4/19 1/5 3/16 3/17 1/6 3/19 3/20 1/7 2/15 1/8 2/17 1/9 2/19 1/10 2/21
    1/11 2/23 1/12 2/25 1/13 1/14 1/15 1/16 1/17 1/18 1/19 1/20 1/21 1/22 1/23 1/24 1/25 1/26 1/28
    1/30 1/32 1/34 1/36 1/38 1/40 1/43 1/46 1/50 1/53 1/56 1/60 1/65 1/70 1/75 1/80
"""
CODE_RATES = tuple(map(Fraction, _LADDER.split()))
MOTHER_RATE = 1 / 5

# Where the decoder loses 1% of the longest blocks in white noise, by benchmarks/link_code.py.
_THRESHOLDS_DB = {
    1 / 5: -4.05,
    1 / 4: -2.87,
    3 / 10: -1.94,
    1 / 3: -1.45,
    2 / 5: -0.36,
    1 / 2: 0.9,
    3 / 5: 2.2,
    2 / 3: 3.01,
    3 / 4: 4.05,
    5 / 6: 5.18,
    8 / 9: 6.13,
}


def longest_message(rate: Fraction) -> int:
    """In bits: what the first base graph holds or, below its lowest rate, the second."""
    return 8448 if 3 * rate >= 1 else 3824


def threshold_db(rate: Fraction, message_len: float = math.inf) -> float:
    """The SNR of a QPSK symbol at which 1% of the blocks are lost. Short ones need more."""
    longest, mother = longest_message(rate), max(float(rate), MOTHER_RATE)
    known = np.interp(mother, list(_THRESHOLDS_DB), list(_THRESHOLDS_DB.values()))
    shortness = (19 + 9 * mother) * (min(message_len, longest) ** -0.5 - longest**-0.5)
    return float(known) + shortness + 10 * math.log10(rate / mother)
