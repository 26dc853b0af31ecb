"""Addresses, read-back and the names taken from gr-uhd. No test here opens or looks for a radio."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import pmt
import pytest
from gnuradio import blocks, gr, isac, uhd
from gnuradio.isac import radio
from gnuradio.isac.radio.tuning import Tuner
from harness import PATIENCE_S, ROOT, make_tag, post, run, stream
from radio_bench import SMALL, wire


def transceiver(waveform=SMALL, **options):
    usrp = radio.simulated_usrp(waveform)
    return usrp, radio.transceiver(waveform, usrp.sink, usrp.source, **options)


@pytest.mark.parametrize(
    ("address", "arguments"),
    [
        (" 192.0.2.7 ", "addr=192.0.2.7,master_clock_rate=245760000"),
        ("type=x4xx, addr=192.0.2.7,", "type=x4xx,addr=192.0.2.7,master_clock_rate=245760000"),
        ("type=x4xx,mgmt_addr=usrp", "type=x4xx,mgmt_addr=usrp,master_clock_rate=245760000"),
        ("type=b200,master_clock_rate=32e6", "type=b200,master_clock_rate=32e6"),
        ("resource=RIO0", "resource=RIO0,type=x300,master_clock_rate=245760000"),
        ("type=x300,resource=RIO0", "type=x300,resource=RIO0,master_clock_rate=245760000"),
    ],
)
def test_device_arguments(address, arguments):
    assert radio.device_arguments(address, 245.76e6) == arguments


@pytest.mark.parametrize(
    "address",
    [
        "",
        "  ",
        "addr=",
        "type=x4xx",
        "serial=31",
        "second_addr=192.0.2.7",
        "mgmt_addr=192.0.2.7",
        "resource=",
        "type=x300",
        "type=x4xx,resource=RIO0",
    ],
)
def test_arguments_that_would_make_uhd_broadcast_are_refused(address):
    with pytest.raises(ValueError, match="UHD would search the whole network"):
        radio.device_arguments(address)


def test_no_device(tmp_path):
    isolated = ["unshare", "-n" if os.geteuid() == 0 else "-rn"]
    if not shutil.which("unshare") or subprocess.run([*isolated, "true"]).returncode:
        pytest.skip("unshare -n is unavailable")
    command = [sys.executable, "-m", "gnuradio.isac.cli", "calibrate", "--device", "addr=127.0.0.1"]
    options = ["--path", "loopback", "--tuned-frequency", "3e9", "-o", tmp_path / "loop.json"]
    done = subprocess.run(
        [*isolated, *command, *options], capture_output=True, text=True, timeout=PATIENCE_S
    )
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (2, "", [])
    (line,) = (line for line in done.stderr.splitlines() if not line.startswith("["))  # UHD's log
    assert "no USRP answers at addr=127.0.0.1" in line


def test_every_name_taken_from_gr_uhd_exists():
    text = "".join(path.read_text() for path in (ROOT / "python/isac/radio").glob("*.py"))
    names = set(re.findall(r"(?<![\w-])uhd\.([\w.]+)", text))
    assert len(names) >= 8
    for name in names:
        thing = uhd
        for part in name.split("."):
            thing = getattr(thing, part)
    # The transceiver runs on the simulated sink and source, so it calls nothing that they lack.
    usrp = radio.simulated_usrp(SMALL)
    for simulated, real in ((usrp.sink, uhd.usrp_sink), (usrp.source, uhd.usrp_source)):
        methods = [name for name in dir(type(simulated)) if not name.startswith("_")]
        assert [name for name in methods if not hasattr(real, name)] == []
    assert hasattr(uhd.usrp_source, "set_time_now")
    assert "issue_stream_cmd_on_start: bool" in uhd.usrp_source.__init__.__doc__


def test_a_new_rate_on_the_sink_alone_is_noticed():
    usrp = radio.simulated_usrp(SMALL)
    tuner = Tuner("usrp_sink", usrp.sink, SMALL, None)
    assert tuner.change() == ""
    usrp.sink.set_samp_rate(7.68e6)
    assert tuner.change() == "usrp_sink was set to 7.68 MS/s, not 3.84"


def test_a_receiver_that_is_retuned_says_so_once(capfd):
    source, graph = radio.simulated_usrp(SMALL).source, gr.top_block()
    receiver = radio.receiver(SMALL, source)
    source.set_center_freq(5e9)
    head = blocks.head(gr.sizeof_gr_complex, round(SMALL.sample_rate / 2))
    graph.connect(blocks.null_source(gr.sizeof_gr_complex), head, receiver, blocks.null_sink(8))
    run(graph)
    assert "".join(capfd.readouterr()).count("usrp_source was retuned to 5000 MHz") == 1


def test_the_gains_start_at_their_minimum():
    usrp = radio.simulated_usrp(SMALL)
    usrp.sink.set_gain(50)
    radio.transceiver(SMALL, usrp.sink, usrp.source)
    assert usrp.sink.get_gain() == usrp.source.get_gain() == 0


@pytest.mark.parametrize(
    ("waveform", "options", "message"),
    [
        ({"sample_rate": 100e6}, {}, "100 MS/s into 122.88.*30.72, 61.44, 122.88, 245.76 MS/s"),
        ({"carrier": 28e9}, {}, "28000 MHz into 8000.*from 1 to 8000 MHz.*converter's IF"),
        ({}, {"tx_gain_db": 10.4}, "tx_gain_db of 10.4 into 10, which would work"),
        ({}, {"tx_gain_db": 70}, "tx_gain_db must be from 0 to 60 dB"),
        ({}, {"rx_gain_db": 50, "tuned_frequency": 400e6}, "rx_gain_db must be from 0 to 38 dB"),
        ({"frame_period_s": 0}, {}, "frame_period_s.*0.00188333333333 would work"),
        ({"sample_rate": 245.76e6, "frame_period_s": 1.00001e-3}, {}, "0.00100001627604 would"),
        ({}, {"tuned_frequency": -1}, "tuned_frequency"),
        ({}, {"lead_s": 3}, "lead_s"),
        ({}, {"timed_captures": "yes"}, "timed_captures"),
        ({}, {"calibration": "missing.json"}, "cannot read the calibration missing.json"),
    ],
)
def test_a_value_that_does_not_work_stops_the_run_with_those_that_would(waveform, options, message):
    with pytest.raises(ValueError, match=message):
        transceiver(replace(SMALL, **waveform), **options)


def test_a_refused_gain_changes_nothing():
    usrp, block = transceiver(tx_gain_db=5)
    for wrong in (61, 20.5, float("nan")):
        with pytest.raises(ValueError, match="tx_gain_db"):
            block.set_tx_gain_db(wrong)
        assert usrp.sink.get_gain() == 5


def test_a_source_is_read_again_at_once_after_a_timeout():
    usrp, waits_ms = radio.simulated_usrp(SMALL), []
    usrp.source.set_blkd_input_timer_value = waits_ms.append
    radio.transceiver(SMALL, usrp.sink, usrp.source, timed_captures=True)
    assert waits_ms == [1]


def test_the_sink_and_the_source_must_be_one_device():
    usrp = radio.simulated_usrp(SMALL)
    with pytest.raises(ValueError, match="usrp_sink must be a block of gr-uhd"):
        radio.transceiver(SMALL, usrp, usrp.source)
    usrp.sink.get_usrp_info = lambda chan: {"mboard_serial": "another"}
    with pytest.raises(ValueError, match="must be of one device"):
        radio.transceiver(SMALL, usrp.sink, usrp.source)


def test_malformed_news_is_ignored():
    usrp, block = transceiver()
    graph = gr.top_block()
    wire(graph, isac.ofdm_source(SMALL, frames=5, fill_gaps=False), usrp, block)
    for port in (1, 2):
        graph.connect((block, port), blocks.null_sink(gr.sizeof_gr_complex))
    for wrong in (pmt.PMT_NIL, pmt.intern("underflow"), pmt.to_pmt(("a", {"time_spec": 1}))):
        post(block._aligner, "async_msgs", wrong)
    run(graph)
    assert block.health()["frames"] == 5


def rx_time(offset, seconds):
    time = pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(seconds))
    return make_tag(offset, "rx_time", time)


@pytest.mark.parametrize(
    ("tag", "overflows", "error"),
    [
        (rx_time(3840, 0.501), 0, "None"),  # as after a retune
        (rx_time(3840, 0.502), 1, "None"),
        (rx_time(3840, 0.1), 0, "time was set back"),
        (make_tag(3840, "rx_rate", pmt.from_double(1e6)), 0, "sample rate was changed"),
    ],
)
def test_only_a_jump_forward_in_time_is_an_overflow(tag, overflows, error):
    receiver = radio.receiver(SMALL, radio.simulated_usrp(SMALL).source)
    graph = gr.top_block()
    source = stream([0] * 8000, [rx_time(0, 0.5), tag])
    graph.connect(source, receiver, blocks.null_sink(gr.sizeof_gr_complex))
    run(graph)
    assert receiver._overflows == overflows and error in str(receiver.error)
