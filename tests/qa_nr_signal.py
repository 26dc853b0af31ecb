"""NR's modem and signals, against py3gpp, TS 38.211's formulas, and values from other software."""

import numpy as np
import py3gpp
import pytest
from gnuradio import isac
from gnuradio.isac import dsp
from gnuradio.isac.dsp.phy.nr import sequences
from harness import complex_noise, power_db

SPACINGS = [15e3, 30e3, 60e3, 120e3]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def grid_of(modem, *arguments, **options):
    """With unit mean power on a subcarrier."""
    waveform = modem.waveform
    grid = modem.demodulate(dsp.nr_signal(modem, *arguments, **options, backoff_db=0))
    return grid * np.sqrt(waveform.active_subcarriers / waveform.fft_len)


def qpsk(bits):
    return (1 - 2.0 * np.reshape(bits, (-1, 2))) @ [1, 1j] / np.sqrt(2)


@pytest.mark.parametrize("spacing", SPACINGS)
def test_the_modem_gives_the_standards_sum_of_subcarriers(spacing, rng):
    """By 5.3.1 and 5.4, in continuous time. The prefixes are in units of 1 / 30.72 MHz."""
    carrier, count = 27.9237e9 + 1234, round(14 * spacing / 15e3)
    modem = isac.NrModem(
        subcarrier_spacing=spacing, resource_blocks=3, carrier=carrier, subframes=2
    )
    grid, expected, start_s = complex_noise(rng, 2 * count, 36), [], 0
    for number, cells in enumerate(grid):
        start_s = 0 if number % count == 0 else start_s
        prefix_s = (144 * 15e3 / spacing + 16 * (number % (count // 2) == 0)) / 30.72e6
        times_s = np.arange(round((prefix_s + 1 / spacing) * modem.sample_rate)) / modem.sample_rate
        tones = np.exp(2j * np.pi * spacing * np.outer(times_s - prefix_s, np.arange(36) - 18))
        expected += [*(tones @ cells * np.exp(-2j * np.pi * carrier * (start_s + prefix_s)))]
        start_s += prefix_s + 1 / spacing
    assert len(expected) == modem.waveform.frame_len == 2e-3 * modem.sample_rate
    np.testing.assert_allclose(modem.modulate(grid), np.divide(expected, 128**0.5), atol=1e-5)
    np.testing.assert_allclose(modem.demodulate(modem.modulate(grid)), grid, atol=1e-5)


@pytest.mark.parametrize("spacing", [15, 30])
def test_a_slot_agrees_with_py3gpp(spacing, rng):
    """It is wrong at 60 and 120 kHz, and starts the phase term anew in each slot."""
    modem = isac.NrModem(subcarrier_spacing=spacing * 1e3, resource_blocks=24, carrier=3.5001e9)
    grid = complex_noise(rng, len(modem.times_s), 288)
    carrier = py3gpp.nrCarrierConfig(NSizeGrid=24, SubcarrierSpacing=spacing)
    theirs, info = py3gpp.nrOFDMModulate(carrier, grid[:14].T, CarrierFrequency=modem.carrier)
    assert info["SampleRate"] == modem.sample_rate
    ours = modem.modulate(grid)[: len(theirs)]
    np.testing.assert_allclose(ours, theirs * np.sqrt(info["Nfft"]), atol=1e-5)


def test_samples_agree_with_python_5gtoolbox():
    """What Tx_low_phy of its commit 2f927c0 gives for the first slot."""
    modem = isac.NrModem(subcarrier_spacing=30e3, resource_blocks=11, carrier=3502.8e6)
    samples = modem.modulate(np.exp(1j * np.arange(28 * 132) ** 2).reshape(28, 132))
    theirs = [0.4353 - 0.0695j, 0.4685 - 0.3855j, 0.0918 + 1.0603j, 0.452 + 1.2543j]
    np.testing.assert_allclose(samples[[0, 22, 300, 2000]], theirs, atol=1e-4)


def test_the_usual_carrier_at_28_ghz():
    modem = isac.NrModem()
    assert (modem.sample_rate, modem.waveform.fft_len) == (122.88e6, 1024)
    assert modem.prefix_range_m == pytest.approx(87.8, abs=0.1)
    steps = np.rint(np.diff(modem.times_s) * 122.88e6)
    assert steps.tolist() == [1096] * 55 + [1096 + 64] + [1096] * 55


@pytest.mark.parametrize("cell_id", [0, 500, 1007])
def test_the_ssb_agrees_with_py3gpp(cell_id):
    for index in 0, 5:
        block = sequences.ssb_pilots(cell_id, index).ravel()
        np.testing.assert_array_equal(block[py3gpp.nrPSSIndices()], py3gpp.nrPSS(cell_id))
        np.testing.assert_array_equal(block[py3gpp.nrSSSIndices()], py3gpp.nrSSS(cell_id))
        places, values = py3gpp.nrPBCHDMRSIndices(cell_id), py3gpp.nrPBCHDMRS(cell_id, index)
        np.testing.assert_allclose(block[places], values, atol=1e-6)
        assert np.count_nonzero(block) == 2 * 127 + 144


@pytest.mark.parametrize(("slot", "symbols"), [(0, 14), (3, 10), (16, 14)])
def test_dmrs_agrees_with_py3gpp(slot, symbols):
    modem = isac.NrModem(subcarrier_spacing=30e3, resource_blocks=6)
    grid = grid_of(modem, "16qam", tdd="DDDSU", cell_id=321, frame=10 + slot // 2)
    config, carrier = py3gpp.nrPDSCHConfig(), py3gpp.nrCarrierConfig(NSizeGrid=6, NSlot=slot)
    config.NSizeBWP, config.PRBSet, config.SymbolAllocation = 6, [*range(6)], [0, symbols]
    config.DMRS.NIDNSCID, config.DMRS.DMRSAdditionalPosition = 321, 1
    config.DMRS.DMRSConfigurationType, config.DMRS.DMRSTypeAPosition = 1, 2
    own = grid[14 * (slot % 2) :][:14]
    ours = own.ravel()[py3gpp.nrPDSCHDMRSIndices(carrier, config)]
    np.testing.assert_allclose(ours, py3gpp.nrPDSCHDMRS(config, carrier), atol=1e-5)
    assert own[:symbols].all() and not own[symbols:].any()


@pytest.mark.parametrize(
    ("comb", "offsets"),
    [
        (2, [0, 1] * 6),
        (4, [0, 2, 1, 3] * 3),
        (6, [0, 3, 1, 4, 2, 5] * 2),
        (12, [0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11]),
    ],
)
def test_prs_has_the_seeds_and_the_stagger_of_ocudu(comb, offsets):
    """Those of prs_generator_impl.cpp in its commit 9b0cfa6, with py3gpp's Gold sequence."""
    grid = grid_of(isac.NrModem(resource_blocks=4), "prs", comb=comb, cell_id=1001, frame=9)[-14:]
    expected = np.zeros((14, 48), complex)
    for symbol, offset in enumerate(offsets, 2):
        seed = (2**10 * (14 * 79 + symbol + 1) * (2 * 1001 + 1) + 1001) % 2**31
        expected[symbol, offset::comb] = qpsk(py3gpp.nrPRBS(seed, 96 // comb)) * np.sqrt(comb)
    np.testing.assert_allclose(grid, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("cell_id", "slot", "symbol", "bits"),
    [(0, 0, 2, "333b337a1848dd54"), (777, 79, 13, "9a797eea31f3c5b7")],
)
def test_prs_has_the_bits_of_python_5gtoolbox(cell_id, slot, symbol, bits):
    """Its gen_nrPRBS, for the seeds that OCUDU's formula gives."""
    theirs = qpsk(np.unpackbits(np.frombuffer(bytes.fromhex(bits), np.uint8)))
    ours = sequences.prs(cell_id, np.array(14 * slot + symbol), 32)
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("power", [[1, 0, 3, 4], np.repeat([1, 0, 3, 4], 12) * np.tile([0, 2], 24)])
def test_power_is_shared_out_by_resource_block(power):
    modem = isac.NrModem(resource_blocks=4)
    expected = np.repeat([0.5, 0, 1.5, 2], 12)
    np.testing.assert_allclose(abs(grid_of(modem, "qpsk", power)) ** 2 - expected, 0, atol=1e-5)
    assert power_db(dsp.nr_signal(modem, "qpsk", power)) == pytest.approx(-15, abs=0.1)


@pytest.mark.parametrize(
    ("modem", "signal", "message"),
    [
        ({"subcarrier_spacing": 30}, {}, "is it 30e3"),
        ({"sample_rate": 100e6}, {}, "such as 122.88e6"),
        ({"sample_rate": 61.44e6}, {}, "holds the 66 resource blocks"),
        ({"resource_blocks": 792}, {}, "from 1 to 275"),
        ({"frame_period_s": 0.0025}, {}, "whole milliseconds"),
        ({}, {"tdd": "DDXU"}, "like 'DDDSU'"),
        ({}, {"comb": 3}, "2, 4, 6, 12"),
        ({}, {"power": [1] * 64}, "each of the 66 resource blocks"),
        ({}, {"ssb": True, "tdd": "DDU"}, "a downlink slot every 20 ms"),
        ({"subcarrier_spacing": 60e3}, {"ssb": True}, "other than 60 kHz"),
    ],
)
def test_what_nr_does_not_allow_is_named(modem, signal, message):
    with pytest.raises(ValueError, match=message):
        dsp.nr_signal(isac.NrModem(**modem), **signal)
