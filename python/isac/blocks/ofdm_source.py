"""The PSD-shaped OFDM source."""

import sys

import numpy as np

from ..dsp import checks
from ..dsp.phy.constellations import BITS_PER_SYMBOL, map_bits
from ..dsp.phy.ofdm import DEFAULT_BACKOFF_DB, FrameModulator
from ..dsp.phy.waveform import Waveform
from .base import optional_ports
from .messages import to_message
from .transmitter import FrameTransmitter, Power

SYMBOLS_SHOWN = 400


class ofdm_source(FrameTransmitter):
    """OFDM frames with data on every active subcarrier, and a shaped power spectrum.

    The frames have no preamble, pilots or code. To reach a receiver, use `link_transmitter`.
    The message output `symbols` gives each frame's first symbols, unshaped, for a display.

    If the optional input is connected, its bytes take the place of `payload`. A frame waits until
    it has all of its bytes; those that are left over at the end are counted in the log.

    Args:
        constellation: "qpsk", "16qam", "64qam" or "256qam".
        payload: Bytes to send over and over, as they are and most significant bit first. If it is
            empty the bits are random.
        seed: Seeds the random bits.

    The other arguments are those of FrameTransmitter.
    """

    def __init__(
        self,
        waveform: Waveform,
        constellation: str = "qpsk",
        power: Power = None,
        *,
        payload: bytes = b"",
        seed: int = 0,
        backoff_db: float = DEFAULT_BACKOFF_DB,
        frames: int = 0,
        fill_gaps: bool = True,
        wait_for_power: bool = False,
        max_frame_rate: float = 0.0,
    ) -> None:
        super().__init__(
            waveform,
            power,
            backoff_db,
            fill_gaps,
            frames,
            wait_for_power,
            optional_ports(np.uint8),
            max_frame_rate,
        )
        checks.choice("the waveform's scheme", waveform.scheme, ["ofdm"])
        self.set_constellation(constellation)
        if not isinstance(payload, bytes | bytearray):
            raise ValueError(f"payload must be bytes, not {type(payload).__name__}")
        self._payload = np.frombuffer(bytes(payload), np.uint8)
        self._seed = checks.integer("seed", seed)
        self._cells = waveform.symbols_per_frame * waveform.active_subcarriers
        self._rewind()
        self.announce("symbols")

    def _rewind(self) -> None:
        super()._rewind()
        self._bytes_sent, self._random = 0, np.random.PCG64(self._seed)
        self._spare_bits = np.empty(0, np.uint8)
        self._streamed_as: str | None = None

    def _input_len(self) -> int:
        self._streamed_as = self._constellation  # which a setter must not change before `render`
        bits = self._cells * BITS_PER_SYMBOL[self._streamed_as]
        return -(-(bits - len(self._spare_bits)) // 8)

    def _run_len(self) -> int:
        """One for a subclass, whose own `render` may expect one frame."""
        is_whole = self._cells % 32 == 0  # random bits are drawn in words of 64
        is_plain = type(self) is ofdm_source and is_whole and not self.is_heard("symbols")
        return sys.maxsize if is_plain else 1

    def set_constellation(self, constellation: str) -> None:
        self._constellation = checks.choice("constellation", constellation, BITS_PER_SYMBOL)

    def render(self, modulator: FrameModulator, symbols: np.ndarray, out: np.ndarray) -> float:
        constellation = self._streamed_as or self._constellation
        cells = len(out) // self.waveform.frame_len * self._cells
        count = cells * BITS_PER_SYMBOL[constellation]
        data = self._next_bits(symbols, count)
        if self.is_heard("symbols"):
            shown = map_bits(data, constellation, min(cells, SYMBOLS_SHOWN))
            self.publish("symbols", to_message({}, shown))
        return modulator.modulate_bits(data, constellation, out)

    def _next_bits(self, data: np.ndarray, count: int) -> np.ndarray:
        """`count` bits, packed: those that the last frame left of a byte, and then new ones."""
        size = -(-(count - len(self._spare_bits)) // 8)
        if not self._streamed_as:
            if not self._payload.size:
                return self._random.random_raw(-(-count // 64)).view(np.uint8)[: -(-count // 8)]
            head = self._payload[self._bytes_sent :][:size]
            data = np.concatenate([head, np.resize(self._payload[:size], size - len(head))])
            self._bytes_sent = (self._bytes_sent + size) % self._payload.size
        if not self._spare_bits.size and count % 8 == 0:
            return data
        bits = np.concatenate([self._spare_bits, np.unpackbits(data)])
        self._spare_bits = bits[count:]
        return np.packbits(bits[:count])
