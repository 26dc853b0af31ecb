"""The LDPC decoder against gr-fec's Viterbi decoder: soft bits in and data out, at rate 1/2."""

from collections.abc import Iterator

import numpy as np
from gnuradio.isac.bindings.codes import Ldpc
from link_code import soft_bits

from .race import Race, on_one_core, repeated
from .receiver import viterbi_alone

MESSAGE_LEN, BLOCKS = 8448, 100
SNR_DB = 1.9  # 1 dB above the threshold


def races() -> Iterator[Race]:
    code, rng = Ldpc(MESSAGE_LEN, 2 * MESSAGE_LEN), np.random.default_rng(0)
    messages = rng.integers(0, 2, (BLOCKS, MESSAGE_LEN), np.uint8)
    soft, step = soft_bits(code.encode(messages), SNR_DB, rng)
    if not np.array_equal(code.decode(soft, step)[0], messages):
        raise RuntimeError("the decoder made errors")
    ours = repeated(lambda: np.packbits(code.decode(soft, step)[0]), messages.size / 1e6)
    work, peer = "LDPC decoder, rate 1/2, one core", "gr-fec's Viterbi decoder"
    yield Race(work, peer, "Mbit/s", on_one_core(ours), on_one_core(viterbi_alone()))
