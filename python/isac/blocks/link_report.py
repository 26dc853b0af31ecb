"""A link's reports as messages: PDUs of plain values, which any transport can carry."""

from typing import Any

import numpy as np

from ..dsp.link import LinkReport
from ..dsp.link.channel.report import BeamReport
from .messages import fields_of, to_message, vector_of

VERSION = 1


def report_message(report: LinkReport, snr_db: float) -> Any:
    fields = {"version": VERSION, "margin_db": report.margin_db, "snr_db": snr_db}
    return to_message(fields, report.snr.astype(np.float32))


def report_of(message: Any) -> LinkReport:
    _check_version(message)
    return LinkReport(vector_of(message), **fields_of(message, "margin_db"))


def beam_report_message(report: BeamReport) -> Any:
    return to_message({"version": VERSION, "frame": report.frame}, report.powers.astype(np.float32))


def beam_report_of(message: Any) -> BeamReport:
    _check_version(message)
    return BeamReport(fields_of(message, "frame")["frame"], vector_of(message))


def _check_version(message: Any) -> None:
    if (version := fields_of(message, "version")["version"]) != VERSION:
        raise ValueError(f"the report has version {version}, and this gr-isac reads {VERSION}")
