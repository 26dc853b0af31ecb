"""Over the air: a USRP's timing and calibration, and a simulated USRP to try them on."""

from .correlation_comparer import correlation_comparer
from .device import device_arguments
from .receiver import receiver
from .simulated_usrp import simulated_usrp
from .transceiver import transceiver

__all__ = ["correlation_comparer", "device_arguments", "receiver", "simulated_usrp", "transceiver"]
