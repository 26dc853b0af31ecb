"""Pairing SigMF metadata with a data file that does not end in .sigmf-data.

The data file is the one in core:dataset or, if there is no x.sigmf-data, the only raw file with the
same stem, such as x.iq. The recording opens by either name.
"""

import glob
import json
from pathlib import Path
from typing import Any

from .binary import Datatype
from .containers import is_raw
from .sigmf_files import CORRECTIONS, DATA, META, sibling

_MOST_BYTES = 2**22


def data_beside(meta: Path) -> Path | None:
    """The raw file of the same stem, if the metadata has no data file of its own."""
    fields, stem = _fields(meta), sibling(meta, "")
    if (
        sibling(meta, DATA).exists()
        or fields.get("core:dataset")
        or fields.get("core:metadata_only")
    ):
        return None
    stated = Datatype.named(str(fields.get("core:datatype")))
    found = [
        file
        for file in sorted([stem, *meta.parent.glob(glob.escape(stem.name) + ".*")])
        if stem.name in (file.name, file.stem)
        and file.suffix not in (META, CORRECTIONS)
        and Datatype.named(file.suffix[1:]) in (None, stated)
        and file.is_file()
        and file.stat().st_size
        and is_raw(file)
    ]
    if len(found) > 1:
        names = " or ".join(file.name for file in found)
        raise ValueError(f"{meta} may describe {names}: name one of them in its core:dataset")
    return found[0] if found else None


def metadata_of(data: Path) -> Path | None:
    """The metadata that names a file as its core:dataset, or has only it to describe."""
    alike = [m for m in (data.with_name(data.name + META), data.with_suffix(META)) if m.is_file()]
    for meta in [*alike, *sorted(data.parent.glob("*" + META))]:
        if _fields(meta).get("core:dataset") == data.name:
            return meta
    return next((meta for meta in alike if data_beside(meta) == data), None)


def _fields(meta: Path) -> dict[str, Any]:
    """The global object; nothing if it cannot be had, as that may be another recording's fault."""
    try:
        if meta.is_file() and meta.stat().st_size < _MOST_BYTES:
            return dict(json.loads(meta.read_bytes())["global"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        pass
    return {}
