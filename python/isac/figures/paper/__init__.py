"""The results of "Wideband Integrated Sensing and Communications: Spectral Efficiency and Signaling
Design", drawn from this project's own code.

This list imports nothing, so that the command's help is quick.
"""

from typing import NamedTuple


class Result(NamedTuple):
    """`function`, in `module` of this package, takes a Study and gives an Outcome."""

    module: str
    function: str
    title: str


RESULTS = {
    "isl-gap": Result("sidelobes", "isl_gap", "Aperiodic against periodic ISL"),
    "otfs-pilots": Result("otfs", "pilots", "OTFS pilots in both domains"),
    "autocorrelation": Result("sidelobes", "autocorrelations", "Autocorrelation of QPSK and QAM"),
    "isl-distribution": Result("sidelobes", "isl_distributions", "ISL of QPSK and QAM"),
    "spectral-efficiency": Result(
        "efficiency", "over_distance", "Gaussian signalling against QPSK"
    ),
    "sensing-efficiency": Result("efficiency", "with_sensing", "Efficiency of data and of ranging"),
    "qpsk-region": Result(
        "efficiency", "qpsk_region", "Where QPSK is close to Gaussian signalling"
    ),
    "otfs-isl": Result("otfs", "isl_distributions", "ISL of OTFS with pilots"),
    "allocation": Result("allocation", "powers", "Power allocations"),
    "allocation-correlation": Result(
        "allocation", "correlations", "Autocorrelation of the allocations"
    ),
    "trade-off": Result("allocation", "trade_off", "Rate against RMS bandwidth"),
    "optimality": Result("allocation", "optimality", "Two-stage against the optimum"),
    "peak-sidelobe": Result("sidelobes", "peak_sidelobe", "Peak sidelobe against length"),
    "ranging-imaging": Result("bandwidth", "errors", "Ranging and imaging against bandwidth"),
    "end-to-end": Result("end_to_end", "trade_off", "Delivered rate against ranging error"),
    "methods": Result("methods", "comparison", "Allocators, sidelobes and outliers"),
}
