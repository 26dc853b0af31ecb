"""ZeroMQ sources that outlive a bad message. GNU Radio's own end their thread, or the process."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from ..blocks.base import Block, Ports
from ..blocks.frames import CORRECTION_KEY, FRAME_TAG
from ..dsp import checks
from ..dsp.phy.waveform import Waveform
from .echoes import Echo, EchoWriter
from .wire_format import read_message, read_stream

_TIMEOUT_MS = 100
_QUEUED_MESSAGES = 200
# Frame numbers become times in doubles.
_MAX_FRAME = 2**53


class _Subscription:
    """A SUB socket, which is connected only while its block runs."""

    def __init__(self, address: str) -> None:
        self._address = checks.instance("address", address, str)
        self._connect()
        self.close()

    def open(self) -> None:
        self._connect()
        self._socket.subscribe(b"")

    def _connect(self) -> None:
        import zmq  # which nothing else in this package needs

        self._socket = zmq.Context().socket(zmq.SUB)
        self._socket.rcvhwm, self._socket.linger = _QUEUED_MESSAGES, 0
        try:
            self._socket.connect(self._address)
        except zmq.ZMQError:
            self.close()
            raise ValueError(
                f"address must be like tcp://127.0.0.1:5610, not {self._address!r}"
            ) from None

    def close(self) -> None:
        self._socket.close()
        self._socket.context.term()

    def take(self, read: Callable[[bytes], Any], block: Block) -> Any:
        """What `read` makes of the next message that it does not refuse; None if none comes soon.

        GNU Radio lets a source that gives nothing rest for 250 ms, so a bad one is passed over.
        """
        deadline = time.monotonic() + _TIMEOUT_MS / 1000
        while time.monotonic() < deadline and self._socket.poll(_TIMEOUT_MS):
            try:
                return read(self._socket.recv())
            except ValueError as error:
                block.warn_once(f"ignored a message from {self._address}, since {error}")
        return None


class message_subscriber(Block):
    """Gives the messages of a ZMQ PUB Message Sink on `out`. It logs and skips malformed ones.

    Args:
        address: The sink's, such as "tcp://127.0.0.1:5611".
    """

    def __init__(self, address: str) -> None:
        super().__init__()
        self._subscription, self._stopping = _Subscription(address), threading.Event()
        self.announce("out")

    def start(self) -> bool:
        self._subscription.open()
        self._stopping.clear()
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()
        return super().start()

    def stop(self) -> bool:
        self._stopping.set()
        self._thread.join()
        self._subscription.close()
        return super().stop()

    def _relay(self) -> None:
        while not self._stopping.is_set():
            if (message := self._subscription.take(read_message, self)) is not None:
                self.publish("out", message)


class frame_subscriber(EchoWriter):
    """Gives the frames and echoes that `x410_server` serves, as its transceiver gave them.

    Output 0 is the reference, and output 1 the received frames. A message that is malformed, or of
    another waveform's length, is logged and skipped.

    Args:
        waveform: The server's waveform description.
        address: That of its ZMQ PUB Sink, such as "tcp://127.0.0.1:5610". The sink passes tags, and
            each of its items is a frame interleaved with its echo.
    """

    def __init__(self, waveform: Waveform, address: str) -> None:
        super().__init__(waveform, 0, 1)
        self._subcarriers, self._subscription = waveform.active_subcarriers, _Subscription(address)
        self._waiting: deque[tuple[int, np.ndarray, Any]] = deque()

    def start(self) -> bool:
        self._waiting.clear()
        self._subscription.open()
        return super().start()

    def stop(self) -> bool:
        self._subscription.close()
        return super().stop()

    def process(self, inputs: Ports, outputs: Ports) -> int:
        if not self._waiting:
            self._waiting.extend(self._subscription.take(self._frames_in, self) or ())
        written = 0
        while self._waiting and written + self._frame_len <= len(outputs[0]):
            number, pair, self._factors = self._waiting.popleft()
            self.write_echoes(outputs, written, [Echo(number, pair[0], pair[1:], None)])
            written += self._frame_len
        return written

    def _frames_in(self, data: bytes) -> list[tuple[int, np.ndarray, Any]]:
        """Each frame's number, its samples above those of its echo, and its correction."""
        tags, items = read_stream(data)
        if len(items) % (2 * self._frame_len * np.dtype(np.complex64).itemsize):
            raise ValueError("its frames are not of this waveform's length")
        pairs = np.frombuffer(items, np.complex64).reshape(-1, self._frame_len, 2)
        values, frames = {(item, key): value for item, key, value in tags}, []
        for item, pair in enumerate(pairs):
            number = values.get((item, FRAME_TAG), pmt.PMT_NIL)
            factors = values.get((item, str(CORRECTION_KEY)), pmt.PMT_NIL)
            if not (pmt.is_integer(number) and 0 <= pmt.to_long(number) < _MAX_FRAME):
                raise ValueError(f"a frame has no number in a tag {FRAME_TAG}")
            if not (pmt.is_c32vector(factors) and pmt.length(factors) == self._subcarriers):
                raise ValueError(f"a frame has no tag {CORRECTION_KEY} for this waveform")
            frames.append((pmt.to_long(number), pair.T.copy(), factors))
        return frames
