"""A link's report as a message: a PDU of plain values, which any transport can carry."""

from typing import Any

import numpy as np

from ..dsp.link import LinkReport
from .messages import fields_of, to_message, vector_of

VERSION = 1


def report_message(report: LinkReport, snr_db: float) -> Any:
    fields = {"version": VERSION, "margin_db": report.margin_db, "snr_db": snr_db}
    return to_message(fields, report.snr.astype(np.float32))


def report_of(message: Any) -> LinkReport:
    if (version := fields_of(message, "version")["version"]) != VERSION:
        raise ValueError(f"the report has version {version}, and this gr-isac reads {VERSION}")
    return LinkReport(vector_of(message), **fields_of(message, "margin_db"))
