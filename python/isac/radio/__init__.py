"""Over the air: a USRP's timing and calibration, and a simulated USRP to try them on."""

from .device import device_arguments
from .simulated_usrp import simulated_usrp
from .transceiver import transceiver

__all__ = ["device_arguments", "simulated_usrp", "transceiver"]
