"""Our quick conversions of vectors, against PMT's own."""

import numpy as np
import pmt
import pytest
from gnuradio.isac.blocks.messages import to_vector, vector_of


@pytest.mark.parametrize("dtype", ["u1", "f4", "c8"])
@pytest.mark.parametrize("length", [0, 1, 70_001])
def test_vectors_convert_as_pmt_converts_them(dtype, length):
    values = np.random.default_rng(0).uniform(0, 255, length).astype(dtype)
    values *= 1 + 2j if dtype == "c8" else 1
    assert pmt.equal(to_vector(values), pmt.to_pmt(values))
    for message in pmt.to_pmt(values), pmt.cons(pmt.PMT_NIL, pmt.to_pmt(values)):
        assert vector_of(message).dtype == dtype
        assert np.array_equal(vector_of(message), values)
