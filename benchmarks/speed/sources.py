"""The OFDM source against the stock OFDM transmitter's blocks, and OTFS against OFDM."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import digital, fft, gr, isac
from gnuradio.isac import dsp

from .flowgraphs import LENGTH_TAG, feeder, output_of, roomy, streamed
from .race import Race, bare_ffts, require_agreement

OFDM = isac.Waveform()
GRID = (OFDM.active_subcarriers, OFDM.symbols_per_frame)
POINTS = dsp.constellation_points("qpsk")
LABELS = np.random.default_rng(0).integers(0, 4, (1, GRID[0] * GRID[1]), np.uint8)
AMPLITUDE = 10 ** (-15 / 20) / np.sqrt(OFDM.active_subcarriers)  # of one subcarrier


def _ofdm(graph: gr.top_block, frames: int) -> Any:
    return isac.ofdm_source(OFDM, frames=frames)


def _ofdm_of_labels(graph: gr.top_block, frames: int) -> Any:
    payload = np.packbits(np.unpackbits(LABELS.reshape(-1, 1), axis=1)[:, 6:]).tobytes()
    return isac.ofdm_source(OFDM, payload=payload, frames=frames)


def _stock(graph: gr.top_block, frames: int) -> Any:
    mapper = digital.chunks_to_symbols_bc(POINTS * AMPLITUDE)
    carriers = [OFDM.subcarriers.tolist()]
    allocator = digital.ofdm_carrier_allocator_cvc(
        OFDM.fft_len, carriers, [[]], [[]], [], LENGTH_TAG
    )
    inverse = fft.fft_vcc(OFDM.fft_len, False, [], True)
    prefixer = digital.ofdm_cyclic_prefixer(OFDM.fft_len, OFDM.symbol_len)
    mapper.set_min_output_buffer(0, 3 * LABELS.shape[1])  # a tagged stream needs whole frames
    allocator.set_min_output_buffer(0, 3 * OFDM.symbols_per_frame)
    graph.connect(feeder(LABELS, frames), mapper, allocator, roomy(inverse), roomy(prefixer))
    return prefixer


def _otfs(graph: gr.top_block, frames: int) -> Any:
    modulator = isac.otfs_modulator(replace(OFDM, scheme="otfs"))
    graph.connect(feeder(POINTS[LABELS], frames), modulator)
    return modulator


def races() -> Iterator[Race]:
    length = OFDM.frame_len
    ofdm = streamed(_ofdm, 3000, length, length)
    require_agreement(output_of(_ofdm_of_labels, 2), output_of(_stock, 2))
    peer = "stock mapper, carrier allocator, FFT and prefixer"
    limit = bare_ffts(OFDM.fft_len, 1, OFDM.symbol_len / 1e6)
    yield Race("OFDM source", peer, "MS/s", ofdm, streamed(_stock, 900, length, length), limit)

    spread = np.fft.fft(np.fft.ifft(POINTS[LABELS[0]].reshape(GRID), norm="ortho").T, norm="ortho")
    expected = dsp.ofdm_modulate(OFDM, np.fft.fftshift(spread, 1)) * AMPLITUDE * OFDM.fft_len**0.5
    require_agreement(output_of(_otfs, 1), expected)
    otfs = streamed(_otfs, 1500, length, length)
    yield Race("OTFS modulator", "our OFDM source", "MS/s", otfs, ofdm)
