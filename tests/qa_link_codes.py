"""The LDPC and Viterbi kernels, against the standard's matrices and other decoders' results."""

import hashlib
import re

import numpy as np
import pytest
from gnuradio.isac.bindings.codes import Ldpc
from gnuradio.isac.dsp.link.fec import convolutional
from gnuradio.isac.dsp.link.fec.soft_bits import SOFT_LEVEL, to_bytes
from gr_fec_viterbi import Viterbi
from harness import ROOT
from link_tools import code
from scipy import sparse

# Where 20 iterations of layered 8-bit offset min-sum lose 1% of the longest blocks, in dB.
MIN_SUM = {1 / 5: -3.55, 1 / 3: -1.0, 1 / 2: 1.1, 2 / 3: 3.15, 5 / 6: 5.25, 8 / 9: 6.2}
# Digests of what Sionna's reference generator matrices make of `fixed_messages`, by (k, n), and of
# its copy of the standard's tables. None was taken from our encoder.
CODEWORDS = {
    (64, 160): "165fec5d4e3d9c88",
    (257, 871): "124a5450d6d1445c",
    (948, 1024): "ed6cb87d34a5da7f",
    (1487, 3554): "b9be777895f1f177",
    (5478, 6045): "a0bf68d06312d1a3",
    (8448, 25344): "b55e8872bf5f7d4d",
}
BASE_GRAPHS = {1: "ae823e9167259579", 2: "ebf5ad9c14cd9517"}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def digest(numbers, dtype):
    return hashlib.sha256(np.asarray(numbers, dtype).tobytes()).hexdigest()[:16]


def fixed_messages(k):
    """Eight that no version of NumPy changes."""
    return np.unpackbits(np.frombuffer(hashlib.shake_128().digest(k), np.uint8)).reshape(8, k)


def base_graph(number):
    """The entries of our table: row, column and the shift for each of the eight sets."""
    text = (ROOT / "lib/link/fec/ldpc/base_graphs.cc").read_text().split("base_graph_")[number]
    return np.array(re.findall(r"\{(\d+),(\d+),\{" + ",".join([r"(\d+)"] * 8), text), int)


@pytest.mark.parametrize(("k", "n"), CODEWORDS)
def test_the_encoder_gives_the_reference_codewords(k, n):
    assert digest(Ldpc(k, n).encode(fixed_messages(k)), "u1") == CODEWORDS[k, n]


@pytest.mark.parametrize(("number", "message_columns", "least"), [(1, 22, 176), (2, 10, 72)])
def test_codewords_pass_the_standards_parity_checks(rng, number, message_columns, least):
    """Clause 5.3.2 of TS 38.212, for each lifting size at which a graph is sent whole."""
    entries = base_graph(number)
    assert digest(entries, "<u2") == BASE_GRAPHS[number]
    rows, columns = entries[:, :2].max(axis=0) + 1
    for index, factor in enumerate([2, 3, 5, 7, 9, 11, 13, 15]):
        for size in (factor << power for power in range(8) if least <= factor << power <= 384):
            message = rng.integers(0, 2, (1, message_columns * size), np.uint8)
            sent = Ldpc(message.size, (columns - 2) * size).encode(message)
            word = np.append(message[0, : 2 * size], sent).reshape(columns, size)
            checks = np.zeros((rows, size), np.uint8)
            for row, column, *shifts in entries:
                checks[row] ^= np.roll(word[column], -shifts[index])
            assert np.array_equal(word[:message_columns].ravel(), message[0]), size
            assert not checks.any(), size


def test_the_digests_are_those_of_the_reference(data):
    for (k, n), expected in CODEWORDS.items():
        rows, columns = np.load(data / "nr-ldpc" / f"k{k}_n{n}_G.npy").astype(int) - 1
        generator = sparse.csr_matrix((np.ones(len(rows), int), (rows, columns)), (k, n))
        assert digest(fixed_messages(k) @ generator % 2, "u1") == expected
    for number, expected in BASE_GRAPHS.items():
        path = data / "nr-ldpc" / f"5G_bg{number}.csv"
        entries = np.genfromtxt(path, int, delimiter=";", skip_header=2, filling_values=0)
        entries[:, 0] = np.maximum.accumulate(entries[:, 0])  # a row is named once
        assert digest(entries, "<u2") == expected


def test_below_the_lowest_rate_the_circular_buffer_repeats(rng):
    """The second graph sends 50 columns of 384 bits."""
    (word,) = Ldpc(3840, 50_000).encode(rng.integers(0, 2, (1, 3840), np.uint8))
    np.testing.assert_array_equal(word, np.resize(word[: 50 * 384], 50_000))


@pytest.mark.parametrize("rate", MIN_SUM)
def test_it_decodes_where_min_sum_does_and_not_below_capacity(rng, rate):
    k = 3840 if rate < 1 / 3 else 8448
    assert code.block_errors(k, round(k / rate), MIN_SUM[rate] + 0.05, 300, rng) <= 3
    assert code.block_errors(k, round(k / rate), MIN_SUM[rate] - 1.5, 5, rng) == 5


def test_eight_copies_gain_nine_decibels(rng):
    assert code.block_errors(3840, 8 * 19200, MIN_SUM[1 / 5] - 9.03, 20, rng) == 0


@pytest.mark.parametrize("rate", [0.15, 0.3, 0.5, 0.88])
def test_a_block_of_any_length_is_decoded_or_says_that_it_failed(rng, rate):
    outcomes = set()
    for k in np.geomspace(24, 3824 if rate < 1 / 3 else 8448, 24).astype(int):
        kernel, messages = Ldpc(k, round(k / rate)), rng.integers(0, 2, (1, k), np.uint8)
        for snr_db in 12, 10 * np.log10(4**rate - 1):
            soft = code.soft_bits(kernel.encode(messages), snr_db, rng)
            decoded, (is_found,) = kernel.decode(*soft)
            is_right = np.array_equal(decoded, messages)
            assert is_right or snr_db < 12
            assert is_found <= is_right or k < 200
            outcomes.add(is_found)
    assert outcomes == {True, False}


def test_silence_is_no_codeword():
    assert not Ldpc(192, 1000).decode(np.full((1, 1000), 128, np.uint8), 1e-9)[1].any()


@pytest.mark.parametrize(("k", "n"), [(8, 100), (100, 100), (8449, 20_000), (3841, 20_000)])
def test_sizes_that_the_standard_lacks_are_refused(k, n):
    with pytest.raises(ValueError, match="message"):
        Ldpc(k, n)


def test_the_viterbi_decoder_is_as_good_as_gr_fecs(rng):
    data = rng.integers(0, 256, 20_000, np.uint8)
    bits = convolutional.encode(data)
    soft = to_bytes(SOFT_LEVEL * (2.0 * bits - 1 + rng.normal(0, 0.78, len(bits))))
    ours, theirs = (
        np.count_nonzero(decode(soft) != data) for decode in (convolutional.decode, Viterbi())
    )
    assert 100 < theirs < len(data) / 20
    assert ours == pytest.approx(theirs, rel=0.1)
