"""What commands make of typed numbers, and what they print: as text, and as JSON."""

import json
import re
from pathlib import Path

import click
import numpy as np
import pytest
from command_line import call, refusal_of, result_of
from gnuradio import isac
from gnuradio.isac import cli
from gnuradio.isac.figures.canvas import new_figure
from gnuradio.isac.figures.lettering import fit_fonts
from harness import ROOT, complex_noise
from recording_files import write_sigmf

X = complex_noise(np.random.default_rng(0), 100)
LAYOUT = "--fft-len", 64, "--subcarriers", 48, "--cp-len", 16, "--symbols", 40
STORED = ROOT / "tests/releases/3c9b645"
CONTROLS, ESCAPED = "\x1b]0;\x07\x9b\u202e", r"\x1b]0;\x07\x9b\u202e"
SCRIPTS = "測定\u3000\u0436_می\u200cشود_é"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", cli._gr_isac.list_commands(None))
def test_every_option_of_numbers_gives_the_reason(command):
    for option in cli._gr_isac.get_command(None, command).params:
        kind = option.type.types[0] if option.nargs > 1 else option.type
        if re.match("float|integer", kind.name):
            for text, reason in [
                ("0,5", "write a decimal point"),
                ("1e999999999", "too large"),
                ("9" * 5000, "too large"),
                ("1e-999999999", "too small"),
                ("nan", "not a number"),
            ]:
                with pytest.raises(click.BadParameter, match=reason):
                    kind.convert(text, option, None)


@pytest.mark.parametrize(
    ("command", "option", "text", "reason"),
    [
        ("transmit", "--code-rate", "0,5", "write a decimal point"),
        ("transmit", "--code-rate", "1/1e999999999", "too large"),
        ("transmit", "--code-rate", "1/0", "divides by zero"),
        ("transmit", "--carrier", "1e300", "carrier must be from"),
        ("transmit", "--symbols", "2.5", "not a whole number"),
        ("allocate", "--ceiling", "1,5", "write a decimal point"),
        ("allocate", "--ceiling", "1e999", "too large"),
        ("allocate", "--empty", "9" * 5000, "--empty takes"),
        ("allocate", "--link", "9" * 5000, "no link"),
        ("receive", "--antennas", "0,005", "write decimal points"),
        ("receive", "--carrier", "1e-300", "carrier must be from"),
    ],
    ids=lambda text: text[:12],
)
def test_a_mistyped_number_is_refused(command, option, text, reason):
    needed = {"transmit": ["-o", "t"], "allocate": ["--snr-db", 0], "receive": ["--sense"]}[command]
    assert reason in refusal_of(command, STORED / "channel.csv", *needed, option, text)


def test_a_whole_number_may_have_an_exponent():
    X.tofile("x.cf32")
    assert result_of("analyze", "x.cf32", "--frame-len", "2.5e1")["frames"] == 4


def test_names_and_fields_keep_their_letters_and_lose_their_controls():
    X.tofile(name := f"{SCRIPTS}{CONTROLS}\n.cf32")
    shown = f"{SCRIPTS}{ESCAPED}"
    assert call("analyze", name).out.decode().startswith(shown + "\\n.cf32: 100 samples")
    assert shown in refusal_of("analyze", name, "--plot", name)
    np.savez("x.npz", **{SCRIPTS + CONTROLS: X, "b": X})
    meta = write_sigmf(Path("s"), X, dataset=SCRIPTS + CONTROLS)
    Path(SCRIPTS + CONTROLS).unlink()
    for path in "x.npz", meta:
        assert shown in refusal_of("analyze", path)
        with pytest.raises(ValueError, match=re.escape(shown)) as refusal:
            isac.open_recording(path)
        assert "\x1b" not in str(refusal.value.__cause__)
    np.save(name + ".npy", X)
    recording = isac.open_recording(name + ".npy", format="ci8")
    assert shown in repr(recording) and shown in recording.notes[0]


def test_a_title_has_no_letter_that_cannot_be_drawn():
    figure = new_figure()
    # Matplotlib's own font has the first, and its STIX the second. The last is no letter at all.
    title = figure.suptitle("ж \u2322 \U000e0fff")
    fit_fonts(figure)
    assert title.get_text() == "ж \u2322 \\U000e0fff"
    assert len(title.get_fontfamily()) == 2


def notes_of(*arguments):
    """Those of the JSON, each of which the text must have too."""
    notes = json.loads(call(*arguments, "--json").out)["notes"]
    done = call(*arguments)
    assert all(note.lower() in (done.out.decode() + done.err).lower() for note in notes)
    return "\n".join(notes)


def test_json_tells_of_a_second_file_and_of_a_failure():
    sent = [call("transmit", "-", "-o", "-", *LAYOUT, stdin=x).out for x in (b"old", bytes(600))]
    Path("both.cf32").write_bytes(b"".join(sent))
    assert "packets of 2 files" in notes_of("receive", "both.cf32", "-o", "got", *LAYOUT)
    Path("cut.cf32").write_bytes(sent[1][: len(sent[0])])
    assert "got was not written" in notes_of("receive", "cut.cf32", "-o", "got", *LAYOUT)


def test_json_has_the_hints_and_warnings_of_the_other_commands():
    notes = notes_of("analyze", STORED / "ofdm-sent", "--frame-len", 3000)
    assert "the last 400 samples" in notes and "--min-lag 2" in notes
    allocate = "allocate", STORED / "channel.csv", "--snr-db", 0, "-o", "p.csv"
    assert "--default-waveform" in notes_of(*allocate)
    transmit = "transmit", "p.csv", "-o", "t", *LAYOUT, "--power", "p.csv", "--sample-rate", 1e3
    assert "made for other frequencies" in notes_of(*transmit)


def test_json_has_the_advice_of_the_clean_up():
    sent = isac.open_recording(STORED / "ofdm-sent")
    x = sent.read()
    y = x + 0.1 * x.conj() + 1e-3 * complex_noise(np.random.default_rng(1), len(x))
    y.astype(np.complex64).tofile("y.cf32")
    sense = "sense", STORED / "ofdm-sent", "y.cf32", "--frames", 1
    result, text = result_of(*sense), call(*sense).out.decode()
    assert result["advice"]
    assert all(line in text for line in [result["description"], *result["advice"]])
