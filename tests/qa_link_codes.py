"""The LDPC and Viterbi kernels, against the standard's matrices and other decoders' results."""

import numpy as np
import pytest
from gnuradio.isac.bindings.codes import Ldpc
from gnuradio.isac.dsp.link.fec import convolutional
from gnuradio.isac.dsp.link.fec.soft_bits import SOFT_LEVEL, to_bytes
from gr_fec_viterbi import Viterbi
from link_tools import code
from scipy import sparse

# Where 20 iterations of layered 8-bit offset min-sum lose 1% of the longest blocks, in dB.
MIN_SUM = {1 / 5: -3.55, 1 / 3: -1.0, 1 / 2: 1.1, 2 / 3: 3.15, 5 / 6: 5.25, 8 / 9: 6.2}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(
    ("k", "n"), [(64, 160), (257, 871), (948, 1024), (1487, 3554), (5478, 6045), (8448, 25344)]
)
def test_the_encoder_matches_the_reference_generator_matrices(data, rng, k, n):
    rows, columns = np.load(data / "nr-ldpc" / f"k{k}_n{n}_G.npy").astype(int) - 1
    generator = sparse.csr_matrix((np.ones(len(rows), int), (rows, columns)), (k, n))
    messages = rng.integers(0, 2, (8, k), np.uint8)
    np.testing.assert_array_equal(Ldpc(k, n).encode(messages), messages @ generator % 2)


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
