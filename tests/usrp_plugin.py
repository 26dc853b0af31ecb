"""gr-uhd's own blocks on the UHD plug-in in uhd_plugin/, whose device.cc lists its arguments."""

import ctypes
import fcntl
import itertools
import os
import socket
import struct
import subprocess
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from gnuradio import uhd
from harness import BUILD, locked

CAN_BE_BUILT = (BUILD / "tests/CMakeFiles/test_usrp.dir").exists()
_NAMES = itertools.count()
_CLONE_NEWNET, _SIOCSIFFLAGS, _IFF_UP = 0x40000000, 0x8914, 1


@cache
def _load():
    with locked("plugin"):
        command = ["cmake", "--build", BUILD, "--target", "test_usrp", "--parallel", "2"]
        done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    (module,) = (BUILD / "uhd_modules").iterdir()
    os.environ["UHD_MODULE_PATH"] = str(module.parent)  # for other processes
    return ctypes.CDLL(str(module))


@contextmanager
def plugged_in():
    """Loads the plug-in. Where that is allowed, what starts within has only loopback."""
    _load()
    libc = ctypes.CDLL(None)
    with Path("/proc/thread-self/ns/net").open() as network:
        is_isolated = libc.unshare(_CLONE_NEWNET) == 0
        try:
            if is_isolated:
                with socket.socket() as handle:
                    fcntl.ioctl(handle, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
            yield
        finally:
            assert not is_isolated or libc.setns(network.fileno(), _CLONE_NEWNET) == 0


def address(targets=(), faults=(), paths=(), **others):
    """That of a new device. Its type keeps every other driver of UHD from searching."""
    others["name"] = next(_NAMES)
    tables = {"targets": targets, "paths": paths}
    lists = {name: [":".join(map(str, row)) for row in rows] for name, rows in tables.items()}
    lists["faults"] = faults
    arguments = {name: "/".join(entries) for name, entries in lists.items() if entries} | others
    return ",".join(["type=test_usrp,addr=127.0.0.1", *(f"{k}={v}" for k, v in arguments.items())])


def open_usrp(channels=1, tx_channels=1, **arguments):
    """gr-uhd's sink and source, as Companion makes them."""
    device = address(**arguments)
    source = uhd.usrp_source(device, uhd.stream_args("fc32", channels=range(channels)))
    sink = uhd.usrp_sink(device, uhd.stream_args("fc32", channels=range(tx_channels)), "burst_len")
    return sink, source


def sensor(usrp, name):
    return usrp.get_mboard_sensor(name).to_real()


def walked(target, time_s, walk_m):
    """The range and velocity of a target that turns round each time it has gone `walk_m`."""
    start, velocity = target[:2]
    legs, rest = divmod(abs(velocity) * time_s, walk_m)
    is_back = legs % 2
    way = 1 if velocity > 0 else -1
    return start + way * (walk_m - rest if is_back else rest), -velocity if is_back else velocity
