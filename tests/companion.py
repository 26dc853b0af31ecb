"""Companion's compiler, for many flowgraphs in one process."""

import os
import shutil
import subprocess
import sys

from harness import PATIENCE_S, ROOT


def compile_into(folder, flowgraphs):
    """Writes each flowgraph's script, which is named after its ID."""
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder.parent)}
    command = [sys.executable, shutil.which("grcc"), "-o", folder, *flowgraphs]
    done = subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=PATIENCE_S
    )
    assert done.returncode == 0, done.stdout + done.stderr
