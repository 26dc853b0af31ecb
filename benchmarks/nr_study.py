"""PRS alone, all data symbols and shaped power on one NR carrier, beside their bounds: docs/nr.md.

./run python benchmarks/nr_study.py [TRIALS]
"""

import sys

import numpy as np
from gnuradio import isac
from gnuradio.isac import dsp
from pattern_trials import Path, Pattern, bound

MODEM = isac.NrModem(resource_blocks=32, subframes=2)
LEAKAGE_DB, NOISE_DB, USER_SNR = -5, -60, 10.0
SHAPED = dsp.allocate(np.full(MODEM.resource_blocks, USER_SNR), alpha=0.5, max_variance=1).power
CASES = {
    "PRS, 1 slot in 5": {"signal": "prs", "tdd": "DUUUU"},
    "PRS, 3 slots in 5": {"signal": "prs"},
    "QPSK data": {"signal": "qpsk"},
    "64QAM data": {"signal": "64qam"},
    "QPSK data, shaped power": {"signal": "qpsk", "is_shaped": True},
}


def trial(
    rng: np.random.Generator,
    signal: str = "qpsk",
    tdd: str = "DDDSU",
    is_shaped: bool = False,
    gain_db: float = -62,
    impairments: str | None = None,
    filter: str = "matched",
) -> dict[str, float]:
    """One mover behind the leakage. The errors are NaN unless it is found within a cell."""
    power, waveform = SHAPED if is_shaped else None, MODEM.waveform
    range_m, velocity_mps = rng.uniform(20, 70), rng.uniform(8, 20) * rng.choice([-1, 1])
    seeds = rng.integers(2**31, size=2).tolist()
    x = dsp.nr_signal(MODEM, signal, power, tdd=tdd, seed=seeds[0])
    mover = range_m, velocity_mps, gain_db
    y = dsp.Scene(waveform, [mover], LEAKAGE_DB, NOISE_DB, seeds[1], None, impairments).receive(x)
    result = isac.sense(
        x,
        y,
        waveform="nr",
        subcarrier_spacing=MODEM.subcarrier_spacing,
        resource_blocks=MODEM.resource_blocks,
        sample_rate=MODEM.sample_rate,
        carrier=MODEM.carrier,
        remove="static",
        filter=filter,
        max_range_m=MODEM.prefix_range_m,
        max_velocity_mps=60,
    )
    powers = np.abs(MODEM.demodulate(x)).astype(float) ** 2
    snr_db = 10 * np.log10(powers.sum()) + gain_db - NOISE_DB
    pattern = Pattern(powers > 0, MODEM.frequencies, MODEM.times_s, power=powers)
    least = bound(pattern, Path(range_m, velocity_mps, snr_db))
    cell = result.limits.range_resolution_m, result.limits.velocity_resolution_mps
    errors = [
        np.array([t.range_m - range_m - velocity_mps * t.time_s, t.velocity_mps - velocity_mps])
        for t in result.targets
    ]
    near = [error for error in errors if np.all(np.abs(error) < cell)][:1]
    error = near[0] if near else np.full(2, np.nan)
    return {
        "found": len(near),
        "ghosts": len(errors) - len(near),
        "snr_db": snr_db,
        "range_error_m": error[0],
        "range_bound_m": least[0],
        "velocity_error_mps": error[1],
        "velocity_bound_mps": least[1],
    }


def map_loss_db(signal: str, filter: str) -> float:
    """What a target's peak on the map has less, over the noise, than with QPSK's matched filter."""

    def peak_db(signal: str, filter: str) -> float:
        x = dsp.nr_signal(MODEM, signal)
        y = dsp.Scene(MODEM.waveform, [(40, 15, -30)], None, -30).receive(x)
        options = {"sample_rate": MODEM.sample_rate, "carrier": MODEM.carrier, "filter": filter}
        (result,) = isac.sense(x, y, waveform="nr", window="hamming", **options)
        return 10 * np.log10(result.power.max() / np.median(result.power))

    return peak_db("qpsk", "matched") - peak_db(signal, filter)


def row(name: str, trials: int, impairments: str | None) -> str:
    rng = np.random.default_rng(0)
    runs = [trial(rng, **CASES[name], impairments=impairments) for _ in range(trials)]
    mean = {key: np.mean([run[key] for run in runs]) for key in runs[0]}
    rms = {key: 100 * np.sqrt(np.nanmean([run[key] ** 2 for run in runs])) for key in runs[0]}
    return (
        f"| {name} | {mean['snr_db']:.1f} | {mean['found']:.0%} | {mean['ghosts']:.2f} | "
        f"{rms['range_error_m']:.2f} | {rms['range_bound_m']:.2f} | "
        f"{rms['velocity_error_mps']:.2f} | {rms['velocity_bound_mps']:.2f} |"
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    for radio, trials in (None, count), ("x410", -(-count // 8)):  # its PRS takes seconds
        print(f"| {radio or 'Ideal'} | SNR (dB) | Found | Ghosts | cm | Bound | cm/s | Bound |")
        for each in CASES:
            print(row(each, trials, radio), flush=True)
    rates = [dsp.spectral_efficiency(USER_SNR * power).mean() for power in (1, SHAPED)]
    print(f"A user at 10 dB gets {rates[0]:.2f} bit/s/Hz, and {rates[1]:.2f} with shaped power")
    for each in "16qam", "64qam":
        losses = (f"{name} {map_loss_db(each, name):.2f} dB" for name in ("matched", "reciprocal"))
        print(f"{each} loses on the map:", *losses)
