"""Over the air: a radio's timing and calibration, and a simulated USRP to try them on."""

from .beamformers import Beamformer, ParallelGpio, StepGpio, TmytekSpi
from .correlation_comparer import correlation_comparer
from .device import device_arguments
from .leakage_aligner import leakage_aligner
from .receiver import receiver
from .responder import responder
from .simulated_usrp import simulated_usrp
from .subscribers import frame_subscriber, message_subscriber
from .transceiver import transceiver

__all__ = [
    "Beamformer",
    "ParallelGpio",
    "StepGpio",
    "TmytekSpi",
    "correlation_comparer",
    "device_arguments",
    "frame_subscriber",
    "leakage_aligner",
    "message_subscriber",
    "receiver",
    "responder",
    "simulated_usrp",
    "transceiver",
]
