"""`gr_isac sense` on the log of a Wi-Fi card."""

from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from click.core import ParameterSource

from ..dsp.phy.grid import ResourceGrid
from ..io.csi import read_log
from ..sensing.packets import survey_packets
from ..sensing.survey import Request, Survey

_FOR_SAMPLES = {"align", "background", "channels", "cross_ambiguity", "format", "num_channels"}
_FOR_SAMPLES |= {"clean_up", "leakage_phases_deg", "reflector", "sample_rate"}


def survey_log(request: Request, path: Path) -> Survey:
    csi, context = read_log(path, request.carrier), click.get_current_context()
    for option in context.command.params:
        is_given = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if is_given and option.name in _FOR_SAMPLES:
            raise ValueError(f"{option.opts[0]} is for two recordings, not for a Wi-Fi card's log")
    grid = ResourceGrid(np.ones(csi.channel.shape[1:]), csi.channel, csi.frequencies, csi.times_s)
    found = survey_packets(replace(request, carrier=None), grid, None)
    found.notes[:0] = csi.notes
    return found
