"""Autocorrelation and ISL against scipy.fft, and the block against stock FFT blocks."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blocks, fft, gr, isac
from gnuradio.isac import dsp
from scipy import fft as scipy_fft

from .flowgraphs import feeder, output_of, roomy, streamed
from .race import Race, Runner, bare_ffts, noise, on_one_core, repeated, require_agreement

N = 1024


def _scipy_power(x: np.ndarray) -> np.ndarray:
    parts = scipy_fft.fft(x, 2 * scipy_fft.next_fast_len(x.shape[-1])).view(np.float32)
    parts *= parts
    return parts[..., ::2] + parts[..., 1::2]


def scipy_autocorrelation(x: np.ndarray) -> np.ndarray:
    return scipy_fft.ihfft(_scipy_power(x), overwrite_x=True)[..., : x.shape[-1]]


def _scipy_isl(x: np.ndarray) -> np.ndarray:
    """By Parseval's theorem."""
    power = _scipy_power(x)
    return (np.einsum("ij,ij->i", power, power) * power.shape[1] / power.sum(axis=1) ** 2 - 1) / 2


def _ours(graph: gr.top_block, frames: int) -> Any:
    block = isac.autocorrelator(N)
    graph.connect(feeder(noise(1, 128 * N), frames), block)
    return block


def _stock(graph: gr.top_block, frames: int) -> Any:
    size = gr.sizeof_gr_complex
    pad, square = blocks.streams_to_vector(size * N, 2), blocks.multiply_conjugate_cc(2 * N)
    forward, trim = fft.fft_vcc(2 * N, True, []), blocks.vector_to_streams(size * N, 2)
    graph.connect(feeder(noise(1, 128, N), frames), roomy(pad), roomy(forward), roomy(square))
    graph.connect(roomy(blocks.null_source(size * N)), (pad, 1))
    graph.connect(forward, (square, 1))
    graph.connect(square, roomy(fft.fft_vcc(2 * N, False, [])), roomy(trim))
    trim.set_min_output_buffer(1, trim.min_output_buffer(0))
    graph.connect((trim, 1), blocks.null_sink(size * N))
    return trim


def at_best_batch(function: Callable[[np.ndarray], object], batches: list[np.ndarray]) -> Runner:
    """Megasamples a second on one core, for whichever batch suits the function best."""
    runners = [repeated(partial(function, x), x.size / 1e6, at_least_s=0.1) for x in batches]
    return on_one_core(lambda: max(runner() for runner in runners))


def races() -> Iterator[Race]:
    batches = [noise(count, N) for count in (4, 16, 64, 256)]
    for work, ours, peer, name, ffts in [
        ("Autocorrelation", dsp.autocorrelation, scipy_autocorrelation, "`ihfft`", 3),
        ("ISL", dsp.isl, _scipy_isl, "Parseval's theorem", 2),
    ]:
        require_agreement(ours(batches[-1]), peer(batches[-1]))
        runners = (at_best_batch(function, batches) for function in (ours, peer))
        limit = bare_ffts(N, ffts, N / 1e6)
        yield Race(f"{work}, one core", f"SciPy, with {name}", "MS/s", *runners, limit)

    long = [noise(1, 2**20)]
    require_agreement(dsp.autocorrelation(*long), scipy_autocorrelation(*long))
    runners = (at_best_batch(f, long) for f in (dsp.autocorrelation, scipy_autocorrelation))
    work, limit = "Autocorrelation of 2²⁰ samples, one core", bare_ffts(2**20, 3, 2**20 / 1e6)
    yield Race(work, "SciPy, with `ihfft`", "MS/s", *runners, limit)

    require_agreement(output_of(_ours, 2), output_of(_stock, 2) / (2 * N))
    yield Race(
        "Autocorrelator block",
        "stock FFT blocks",
        "MS/s",
        streamed(_ours, 3000, 128 * N, 128),
        streamed(_stock, 750, 128 * N, 128),
        bare_ffts(N, 3, N / 1e6),
    )
