"""Where this copy of gr-isac lies. It imports only the standard library, for doctor's sake."""

import os
import shutil
import site
import sys
import sysconfig
from pathlib import Path

A_BLOCK = "isac_waveform.block.yml"

# In a build folder the package's files are links into the checkout, so these two differ there.
_PACKAGE = Path(__file__).absolute().parents[1]
_CHECKOUT = Path(__file__).resolve().parents[3]


def site_folder() -> Path:
    """The folder that holds gnuradio/isac."""
    return _PACKAGE.parents[1].resolve()


def blocks_folder() -> Path | None:
    return _shared_folder("grc", "grc/blocks")


def examples() -> dict[str, Path]:
    """The example flowgraphs, by name."""
    folder = _shared_folder("apps", "examples/isac")
    return {path.stem: path for path in sorted(folder.glob("*.grc"))} if folder else {}


def _shared_folder(in_checkout: str, in_prefix: str) -> Path | None:
    if (_CHECKOUT / "grc" / A_BLOCK).is_file():
        return _CHECKOUT / in_checkout
    launcher = Path(sys.argv[0]).resolve()
    for prefix in (*_PACKAGE.parents, launcher.parent.parent, Path(sysconfig.get_path("data"))):
        if (prefix / "share/gnuradio/grc/blocks" / A_BLOCK).is_file():
            return prefix / "share/gnuradio" / in_prefix
    return None


def find_companion() -> Path | None:
    """The first gnuradio-companion on PATH, or else the one beside this Python's installation."""
    folders = [*os.get_exec_path(), str(Path(sys.base_prefix, "bin"))]
    found = shutil.which("gnuradio-companion", path=os.pathsep.join(folders))
    return Path(found) if found else None


def own_environment() -> dict[str, str]:
    """The environment in which this interpreter and Companion find this copy, in any prefix."""
    environment = dict(os.environ)
    # A folder that is searched anyway must not move ahead of the standard library.
    is_searched = site_folder() in {Path(folder).resolve() for folder in site.getsitepackages()}
    wanted = {
        "PYTHONPATH": None if is_searched else site_folder(),
        "GRC_BLOCKS_PATH": blocks_folder(),
    }
    for variable, folder in wanted.items():
        if folder:
            environment[variable] = os.pathsep.join(
                filter(None, [str(folder), os.getenv(variable)])
            )
    return environment
