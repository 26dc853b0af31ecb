"""gr_isac calibrate."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from ._recordings import recording_path
from ._report import json_option, report

if TYPE_CHECKING:
    from ..dsp.phy.waveform import Waveform
    from ..io.calibration import Calibration, Setup
    from ..radio.calibrating import Pairs

_SIMULATED_ECHO_DB = -35
_RADIO_OPTIONS = ("sample_rate", "active_subcarriers", "tx_gain_db", "rx_gain_db")


@click.command()
@click.argument("recordings", metavar="[REFERENCE RECEIVED]", nargs=-1, type=recording_path)
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path), help="The file to write."
)
@click.option("--device", metavar="ADDRESS", help="Transmit with the USRP at this address.")
@click.option("--simulate", is_flag=True, help="Use the simulated USRP.")
@click.option(
    "--path",
    required=True,
    type=click.Choice(["loopback", "leakage", "reflector"]),
    help="What the signal comes back through. A loopback needs 30 dB of attenuation.",
)
@click.option("--range-m", type=click.FloatRange(min=0), help="The reflector's range.")
@click.option("--tuned-frequency", required=True, type=float, help="In Hz; a converter's IF.")
@click.option("--invert-spectrum", is_flag=True, help="The converter mirrors the spectrum.")
@click.option("--sample-rate", default=245.76e6, help="In samples a second.")
@click.option(
    "--clock-rate", type=float, help="The master clock in Hz.  [default: the X410's for the rate]"
)
@click.option(
    "--subcarriers", "active_subcarriers", default=840, help="The band to measure, in 1024ths."
)
@click.option("--tx-gain-db", type=float, help="[default: the lowest]")
@click.option("--rx-gain-db", type=float, help="[default: the lowest]")
@click.option("--serial", help="The serial number of the USRP that made the recordings.")
@click.option("--frames", default=8, type=click.IntRange(1, 64), help="How many to measure.")
@json_option
def calibrate(recordings: tuple[Path, ...], output: Path, as_json: bool, **options: Any) -> None:
    """Measure a USRP's loop delay and frequency response.

    The signal comes from --device, from --simulate, or from two recordings of the transceiver's
    outputs, made with its lock off. Give the file to the transceiver, which refuses it for another
    device, clock, rate or tuning.

    Zero range is the cable's path for a loopback, the earliest path for the leakage, and --range-m
    before the strongest later path for a reflector. Except for a loopback, the response is
    smoothed, which removes echoes beyond six range cells.
    """
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")  # spares the user UHD's banner
    os.environ.setdefault("GR_CONF_LOG_LOG_LEVEL", "error")  # what blocks warn of is refused here
    import numpy as np

    from ..dsp import checks
    from ..dsp.calibration.loop import measure_loop
    from ..dsp.units import delay_from_range, to_db
    from ..io.calibration import Calibration, write_calibration
    from ..io.output import check_output
    from ..radio.health import FULL_SCALE, peak

    _check_options(recordings, options)
    checks.positive("--tuned-frequency", options["tuned_frequency"])
    range_m = None if options["range_m"] is None else checks.number("--range-m", options["range_m"])
    check_output(output)
    inputs: list[Path] = []
    notes: list[str] = []
    if recordings:
        pairs, waveform, setup, inputs = _from_recordings(recordings, options, notes)
    else:
        pairs, waveform, setup = _from_radio(options)
    if max(peak(received) for _, received in pairs) >= FULL_SCALE:
        raise ValueError("the receiver clips: lower a gain, or add attenuation")

    echo = None if range_m is None else delay_from_range(range_m) * waveform.sample_rate
    loop = measure_loop(waveform, pairs, options["path"] == "loopback", echo)
    if echo is not None and loop.delay < -1:
        raise ValueError(f"the echo comes too soon for a reflector at {range_m:g} m")
    calibration = Calibration(
        setup=setup,
        path=options["path"],
        loop_delay_samples=loop.delay,
        leakage_delay_samples=loop.leakage_delay,
        frequencies=waveform.frequencies,
        response=loop.response,
    )
    write_calibration(output, calibration, inputs)
    if calibration.path == "reflector" and loop.leakage_delay is None:
        notes.append(
            "only one path was seen, and was taken for the reflector: make sure that it is not "
            "the leakage, and run with lock_to_leakage off"
        )
    result = {
        "output": str(output),
        **vars(setup),
        "path": calibration.path,
        "loop_delay_samples": loop.delay,
        "leakage_delay_samples": loop.leakage_delay,
        "jitter_samples": loop.jitter,
        "gain_db": to_db(loop.gain),
        "ripple_db": np.ptp(to_db(abs(loop.response) ** 2)),
        "frames": loop.frames,
        "notes": notes,
    }
    report(result, _summary(calibration, result), as_json)


def _check_options(recordings: tuple[Path, ...], options: dict[str, Any]) -> None:
    if [bool(recordings), options["device"] is not None, options["simulate"]].count(True) != 1:
        raise ValueError("give one of --device ADDRESS, --simulate, or REFERENCE and RECEIVED")
    if len(recordings) not in (0, 2):
        raise ValueError("give two recordings: REFERENCE and RECEIVED")
    if (options["path"] == "reflector") != (options["range_m"] is not None):
        raise ValueError("--path reflector and --range-m go together")
    if bool(recordings) != bool(options["serial"]):
        raise ValueError("recordings and --serial go together: they do not name their USRP")
    source_of = click.get_current_context().get_parameter_source
    for name in _RADIO_OPTIONS if recordings else ():
        if source_of(name) != ParameterSource.DEFAULT:
            raise ValueError(f"--{name.replace('_', '-')} does not apply to recordings")


def _clock_rate(options: dict[str, Any], sample_rate: float) -> float:
    from ..radio.simulated_front_end import x410_clock_rate

    return x410_clock_rate(sample_rate) if options["clock_rate"] is None else options["clock_rate"]


def _from_recordings(
    paths: tuple[Path, ...], options: dict[str, Any], notes: list[str]
) -> tuple["Pairs", "Waveform", "Setup", list[Path]]:
    from ..io.calibration import Setup
    from ..io.recordings import open_recording
    from ..radio.calibrating import recorded

    reference, received = map(open_recording, paths)
    notes += [*reference.notes, *received.notes]
    pairs, waveform = recorded(reference, received, options["frames"])
    setup = Setup(
        device=options["serial"],
        clock_rate=_clock_rate(options, waveform.sample_rate),
        sample_rate=waveform.sample_rate,
        tuned_frequency=options["tuned_frequency"],
        invert_spectrum=options["invert_spectrum"],
    )
    return pairs, waveform, setup, [*reference.files, *received.files]


def _from_radio(options: dict[str, Any]) -> tuple["Pairs", "Waveform", "Setup"]:
    from ..radio import device_arguments, simulated_usrp
    from ..radio.calibrating import sound, sounding_waveform
    from ..radio.device import open_usrp

    waveform = sounding_waveform(
        options["sample_rate"], options["tuned_frequency"], options["active_subcarriers"]
    )
    clock_rate, invert = _clock_rate(options, waveform.sample_rate), options["invert_spectrum"]
    usrp: Any
    if options["simulate"]:
        targets = [(options["range_m"], 0, _SIMULATED_ECHO_DB)] if options["range_m"] else []
        usrp = simulated_usrp(waveform, targets, clock_rate=clock_rate, invert_spectrum=invert)
    else:
        usrp = open_usrp(device_arguments(options["device"], clock_rate))
    gains = {name: options[name] for name in ("tx_gain_db", "rx_gain_db")}
    pairs, setup = sound(waveform, usrp, options["frames"], invert_spectrum=invert, **gains)
    return pairs, waveform, setup


def _summary(calibration: "Calibration", result: dict[str, Any]) -> str:
    from ..dsp.units import range_from_delay

    setup, delay = calibration.setup, calibration.loop_delay_samples
    metres = range_from_delay(1 / setup.sample_rate)
    lines = [
        f"device {setup.device}, clock {setup.clock_rate / 1e6:.10g} MHz, "
        f"{setup.sample_rate / 1e6:.10g} MS/s, tuned to {setup.tuned_frequency / 1e6:.10g} MHz",
        f"loop delay {delay:.3f} samples, or {delay * metres:.3f} m of range; "
        f"jitter {result['jitter_samples']:.3f} samples over {result['frames']} frames",
        f"{calibration.path} gain {result['gain_db']:.1f} dB; "
        f"the response varies by {result['ripple_db']:.1f} dB",
    ]
    if calibration.path == "reflector" and calibration.leakage_delay_samples is not None:
        lines.append(f"leakage at {(calibration.leakage_delay_samples - delay) * metres:.3f} m")
    return "\n".join([*lines, *result["notes"], f"wrote {result['output']}"])
