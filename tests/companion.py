"""Companion's compiler, for many flowgraphs in one process, and the scripts that it writes."""

import importlib.util
import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from hashlib import sha256

from gnuradio import gr
from harness import BUILD, PATIENCE_S, ROOT, locked

# What grcc runs. It reads 600 files of YAML, many times as fast with the parser in C.
_GRCC = """
import yaml
yaml.SafeLoader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
from gnuradio.grc import compiler
compiler.main()
"""


def compile_into(folder, flowgraphs):
    """Writes each flowgraph's script, which is named after its ID.

    The build folder keeps each for as long as the flowgraph and our blocks stay the same.
    """
    blocks = b"".join(path.read_bytes() for path in sorted(ROOT.glob("grc/*.yml")))
    (store := BUILD / "tests/scripts").mkdir(parents=True, exist_ok=True)
    names, kept = {}, {}
    for path in flowgraphs:
        names[path] = re.search(r"^    id: (\w+)", path.read_text(), re.MULTILINE)[1] + ".py"
        kept[path] = store / sha256(gr.version().encode() + blocks + path.read_bytes()).hexdigest()
    with locked("scripts"):
        if missing := [path for path in kept if not kept[path].exists()]:
            _compile(folder, missing)
        for path in missing:
            shutil.copy(folder / names[path], kept[path])
    for path in kept:
        shutil.copy(kept[path], folder / names[path])


def _compile(folder, flowgraphs):
    environment = os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder.parent)}
    command = [sys.executable, "-c", _GRCC, "-o", folder, *flowgraphs]
    done = subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=3 * PATIENCE_S
    )
    assert done.returncode == 0, done.stdout + done.stderr


def load(folder, name):
    """A script as a module, of which nothing has run."""
    spec = importlib.util.spec_from_file_location(name, folder / f"{name}.py")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    return script


def free_ports(count=5):
    """The first of that many loopback ports in a row, for a flowgraph's ZeroMQ blocks."""
    while True:
        with ExitStack() as stack, suppress(OSError, OverflowError):
            first, *others = (stack.enter_context(socket.socket()) for _ in range(count))
            first.bind(("127.0.0.1", 0))
            for port, other in enumerate(others, first.getsockname()[1] + 1):
                other.bind(("127.0.0.1", port))
            return first.getsockname()[1]
