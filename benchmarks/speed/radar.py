"""The range-Doppler processor against the OFDM chain of gr-radar."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blocks, fft, gr, isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp.radar.cpi.measurement import Measurement, measurement_len

from .flowgraphs import LENGTH_TAG, feeder, output_of, roomy, streamed
from .race import Race, bare_ffts, require_agreement

N, SYMBOLS = 1024, 64
WAVEFORM = isac.Waveform(active_subcarriers=N, symbols_per_frame=SYMBOLS)
GRIDS = np.random.default_rng(0).choice(dsp.constellation_points("qpsk"), (1, SYMBOLS, N))
SENT = dsp.ofdm_modulate(WAVEFORM, GRIDS)
# A whole number of samples late, and slow, so that the place of the FFT window does not matter.
RECEIVED = np.roll(SENT, 20, 1) * np.exp(1e-6j * np.arange(WAVEFORM.frame_len)).astype("c8")


def _ours(graph: gr.top_block, frames: int, **settings: Any) -> Any:
    processor = isac.range_doppler(WAVEFORM, relies_on_prefix=True, **settings)
    graph.connect(feeder(SENT, frames), processor)
    graph.connect(feeder(RECEIVED, frames), (processor, 1))
    return processor


def _gr_radar(graph: gr.top_block, frames: int) -> Any:
    """Its example's chain. That takes what was sent as a grid, which saves it an FFT."""
    from gnuradio import radar

    divide = radar.ofdm_divide_vcvc(N, N, [], 0, LENGTH_TAG)
    stages = [
        radar.ofdm_cyclic_prefix_remover_cvc(N, WAVEFORM.cp_len, LENGTH_TAG),
        fft.fft_vcc(N, True, [], True),
        divide,
        fft.fft_vcc(N, False, []),
        radar.transpose_matrix_vcvc(N, SYMBOLS, LENGTH_TAG),
        fft.fft_vcc(SYMBOLS, False, []),
        radar.transpose_matrix_vcvc(SYMBOLS, N, LENGTH_TAG),
        blocks.complex_to_mag_squared(N),
    ]
    graph.connect(feeder(RECEIVED, frames), *map(roomy, stages))
    graph.connect(feeder(GRIDS, frames), (divide, 1))
    return stages[-1]


def races() -> Iterator[Race]:
    plain = {"window": "rectangular", "remove": "nothing", "clean_up": False}
    processing = dsp.radar.Processing(WAVEFORM, **plain)
    ours = Measurement(processing, output_of(partial(_ours, **plain), 1, np.float32)).power
    theirs = output_of(_gr_radar, 1, np.float32).reshape(SYMBOLS, N)
    theirs = np.roll(theirs, (SYMBOLS // 2, processing.lead), (0, 1))[:, : ours.shape[1]]
    require_agreement(np.sqrt(ours / ours.max()), np.sqrt(theirs / theirs.max()))

    peer = streamed(_gr_radar, 1200, WAVEFORM.frame_len, SYMBOLS)
    plain = {"window": "hamming", "clean_up": False}  # gr-radar has neither of the defaults
    for work, settings in (
        ("ranges in the prefix", plain),
        ("all ranges", plain | {"max_range_m": WAVEFORM.unambiguous_range_m}),
    ):
        floats = measurement_len(dsp.radar.Processing(WAVEFORM, **settings))
        runner = streamed(partial(_ours, **settings), 2500, WAVEFORM.frame_len, floats)
        name, limit = (
            f"Range-Doppler, 1,024 × 64, {work}",
            bare_ffts(N, 3, WAVEFORM.symbol_len / 1e6),
        )
        yield Race(name, "gr-radar's chain", "MS/s", runner, peer, limit)
