"""Time and peak memory of `gr_isac analyze` on recordings of 200 MB and 2 GB.

Usage: ./run python benchmarks/large_recordings.py [FOLDER]

The recordings are noise, as cf32 SigMF with a checksum. They are written to a temporary folder in
FOLDER, by default build/, and removed afterwards. Having just been written they are read from the
page cache, so the times are those of the processor and not of the disk.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio import isac
from gnuradio.isac.io.recordings import RecordingWriter

PIECE_LEN = 10**5  # small, since a child's peak memory is never reported as less than its parent's
FRAMED = ["--frame-len", "4096"]


def write_noise(path: Path, megabytes: int) -> None:
    rng = np.random.default_rng(0)
    with RecordingWriter(path, isac.Waveform()) as writer:
        for _ in range(megabytes * 10**6 // (8 * PIECE_LEN)):
            writer.write((rng.random(2 * PIECE_LEN, np.float32) - 0.5).view(np.complex64))


def measure(path: Path, options: list[str]) -> str:
    """A table row's cells for one run of the command, from its start to its exit."""
    command = [sys.executable, "-m", "gnuradio.isac.cli", "analyze", str(path), *options]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    outcome = {0: "analysed", 2: "refused"}.get(process.returncode, "failed")
    return f"{outcome} | {seconds:.1f} s | {usage.ru_maxrss * 1024 / 1e6:.0f} MB"


def main() -> None:
    parent = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "build"
    print("| Recording | Options | Outcome | Time | Peak memory |\n|---|---|---|---|---|")
    for megabytes in (200, 2000):
        with tempfile.TemporaryDirectory(dir=parent) as folder:
            write_noise(path := Path(folder, "noise"), megabytes)
            for options in (FRAMED, []):
                cells = measure(path, options)
                print(f"| {megabytes} MB | {' '.join(options) or 'none'} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
