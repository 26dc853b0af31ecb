"""For ./run: prints the requirements of pyproject.toml that this interpreter lacks.

Usage: requirements.py CONSTRAINTS [EXTRA]. CONSTRAINTS is written with the versions that pip must
leave alone, since GNU Radio was built against them.
"""

import sys
from importlib import metadata
from pathlib import Path

from pip._vendor.packaging.requirements import Requirement  # a new environment has only pip
from pip._vendor.packaging.specifiers import SpecifierSet

if sys.version_info >= (3, 11):
    import tomllib
else:
    from pip._vendor import tomli as tomllib


def installed(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def satisfied(requirement: Requirement) -> bool:
    if requirement.marker:  # these only keep NumPy in place, as the constraints do here
        return True
    version = installed(requirement.name)
    return version is not None and version in requirement.specifier


constraints, *extras = sys.argv[1:]
project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
wanted = project["dependencies"] + [r for e in extras for r in project["optional-dependencies"][e]]
if (installed("numpy") or "0") in SpecifierSet(">=2", prereleases=True):
    wanted.append("pybind11>=2.12")  # the system's may be too old for this NumPy
kept = [f"{name}=={installed(name)}\n" for name in ("numpy", "scipy") if installed(name)]
Path(constraints).write_text("".join(kept))
print(*(requirement for requirement in wanted if not satisfied(Requirement(requirement))))
