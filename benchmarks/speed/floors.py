"""The speed that one core would reach with nothing but a job's FFTs, or its memory traffic."""

from collections.abc import Iterator

import numpy as np
from gnuradio.isac import Waveform

from .race import bare_ffts, figure, noise, on_one_core, repeated

HEADER = ["Work", "FFTs a symbol", "FFTs alone", "Bytes a sample", "Traffic alone"]
# In FFTs of 1,024 points; and what must be read from a stream, or written to one.
JOBS = [
    ("Clean-up and map, 18 frames", 3.1, 16),
    ("The same with the source", 4.1, 24),
    ("Clean-up, map and three more cycles of CLEAN, 1 frame", 12, 25),
    ("Range-Doppler block", 3.1, 27),
    ("OFDM source", 1, 8),
    ("OTFS modulator", 2.4, 14),
]


def rows(turns: int) -> Iterator[list[str]]:
    waveform, x = Waveform(), noise(2, 2**23)  # beyond the caches
    runners = (
        bare_ffts(waveform.fft_len, 1, waveform.symbol_len / 1e6),
        on_one_core(repeated(lambda: np.copyto(*x), x.nbytes / 1e6)),
    )
    one_fft, megabytes = np.median([[run() for run in runners] for _ in range(turns)], axis=0)
    for name, ffts, size in JOBS:
        speeds = (f"{figure(each)} MS/s" for each in (one_fft / ffts, megabytes / size))
        yield [name, f"{ffts:g}", next(speeds), str(size), next(speeds)]
