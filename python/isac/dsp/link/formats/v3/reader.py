"""Bursts in, a superframe's header and codewords out."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .....bindings.codes import demap_slots
from .....bindings.link import descramble, write_slot_bits
from ....delay import rotation
from ....quantile import quantile
from ...adaptation import effective_snr, margin_for_db
from ...channel.equalisation import MODEL_ERROR, detect_otfs, equalised
from ...channel.estimation import Sounding, mean_power, squared
from ...channel.report import BeamReport
from ...fec.ldpc import BlockCode
from ...fec.soft_bits import SoftBits, llr_step
from ...frame import Equalised
from ...header import NewerFormatError
from ...mapping import nearest_qpsk
from ...packets import Part
from .codewords import Codewords
from .follower import Bursts
from .header import HEADER_BYTES, LEAST_POWER, QPSK_BITS, Header, power_of, unpack_map
from .layout import Layout
from .levels import SCAN_MEMORY_S, ScanWatch, are_uneven, superframes_in
from .placement import Placement
from .sounding import at_flat_power, fading_margin_db

# The cells' order is random, so the first of them are a fair sample.
_SAMPLED_CELLS = 1024
# Under a scan, the rate is to suit all of the latest superframes but this share.
_SPARED = 0.1
# The reverse link carries the reports that correct a beam, so it must outlast one that has strayed.
# This is the loss at two thirds of a beamwidth from the peak.
_STRAYED_DB = 6


class Superframe(NamedTuple):
    """A superframe, as far as it could be read.

    Attributes:
        share: Of its slots, those that were heard.
        parts: What each codeword held, or None if it failed.
        beam_report: If it has a header, and the levels differ.
        bits: The mean of its data symbols, or NaN without any.
        rebuild: Encodes it again, unless a codeword failed.
    """

    header: Header | None
    sounding: Sounding
    share: float
    body: Equalised | None
    parts: list[Part | None]
    beam_report: BeamReport | None
    bits: float
    rebuild: Callable[[], np.ndarray] | None


class Reader:
    """Keeps what seldom changes from one superframe to the next.

    Attributes:
        refusal: Why intact superframes were passed over, if any were.
        scan: Whether the far end seems to scan its beams.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self._header_lengths = layout, list(layout.header_lengths)
        self._power, self._scheme = np.ones(layout.shape[2]), layout.waveform.scheme
        self._plan: tuple[object, Placement] | None = None
        self._bits, self._mean_bits = np.full(layout.shape[2], QPSK_BITS, np.uint8), math.nan
        self.scan = ScanWatch(layout)
        self._effective: deque[float] = deque(maxlen=superframes_in(layout, SCAN_MEMORY_S))
        self.refusal: str | None = None

    def read(self, bursts: Bursts, reference: np.ndarray) -> Superframe:
        """Takes those of one superframe. `reference` gives the sounding its phases."""
        layout = self._layout
        cells, gains, noise = (
            _in_place(values, bursts.places, layout.shape[0], absent)
            for values, absent in ((bursts.cells, 0), (bursts.gains, 0), (bursts.noise, 1))
        )
        snr = (received := squared(gains)) / noise
        powers, is_uneven = self._levels(bursts, received)
        heard = (rows := snr.reshape(-1, layout.shape[2]))[rows.any(axis=1)]
        share = len(heard) / len(rows)
        soft = SoftBits(np.empty(layout.size, np.uint16), llr_step(float(snr.max())))
        weights = gains.conj() * (np.float32(-(8**0.5) / soft.step) / noise)
        write_slot_bits(cells, weights, layout.slot_of, soft.pairs.view(np.uint8))

        header, body, parts, rebuild = None, None, [], None
        if head := self._read_head(soft):
            header, packed_map, placement, key = head
            codewords = Codewords(header.code_rate, len(places := placement.places))
            if header.size > codewords.capacity:
                header = None
            elif len(places):
                body, step = self._equalised(header, (cells, gains, noise), soft, places, key)
                size = codewords.message_bytes(header.size)
                if share > header.code_rate:
                    messages, failed = codewords.code.decode(body.soft, step, size)
                    parts = codewords.parts(messages, set(failed), header.sequence) if size else []
                    if None not in parts:
                        sent = header, packed_map, codewords.code, messages, self._power
                        rebuild = partial(placement.rebuilt, *sent)
                elif size:  # too much is missing, and the decoder would take nothing for zeros
                    parts = [None] * -(-size // codewords.code.size)
        sounding = self._sounding(heard, rows, reference)
        beam_report = BeamReport(header.frame, powers) if header and is_uneven else None
        bits = self._mean_bits if body else math.nan
        return Superframe(header, sounding, share, body, parts, beam_report, bits, rebuild)

    def _levels(self, bursts: Bursts, received: np.ndarray) -> tuple[np.ndarray, bool]:
        """Each burst's power in the stream, and whether a beam may be why they differ."""
        cells, count = received[0].size, self._layout.shape[2]
        scales = bursts.scales * (count / self._layout.waveform.fft_len)
        powers = np.zeros(len(received))
        powers[bursts.places] = received.sum(axis=(1, 2))[bursts.places] * scales / cells
        std = float(quantile(bursts.noise[:, 0, count // 3] * scales) / (2 * cells)) ** 0.5
        amplitudes = np.sqrt(powers)
        self.scan.add(bursts.places, amplitudes[bursts.places], std)
        return powers, self.scan.is_scanned or are_uneven(amplitudes, std)

    def _sounding(self, snr: np.ndarray, whole: np.ndarray, reference: np.ndarray) -> Sounding:
        """Of the slots that were heard. Under a scan, its margin allows for the `whole` too."""
        if not len(snr):
            return Sounding(np.zeros_like(reference), 1e-20, 1.0, 1)
        flat = at_flat_power(mean := snr.mean(axis=0), self._power, 1 / len(snr))
        gains = np.sqrt(flat).astype(np.float32) * rotation(np.angle(reference))
        if self.scan.is_scanned:
            used = self._power >= min(LEAST_POWER, self._power.max())
            self._effective.append(effective_snr(self._scheme, whole[:, used]))
            worst = float(quantile(np.array(self._effective), _SPARED))
            margin_db = margin_for_db(self._scheme, mean[used], worst)
            margin_db += _STRAYED_DB * self._layout.is_reverse
        else:
            self._effective.clear()
            margin_db = fading_margin_db(snr, self._bits)
        return Sounding(gains, float(flat.mean()) + 1e-20, 1.0, len(snr), margin_db)

    def _read_head(self, soft: SoftBits) -> tuple[Header, bytes, Placement, np.ndarray] | None:
        """The header, the map, the data's places and their key."""
        layout = self._layout

        def message(size: int, cells: np.ndarray, key: np.ndarray) -> bytes:
            code = BlockCode.holding(size, 2 * len(cells))
            if code.length <= 8 * code.size:
                return b""
            data, failed = code.decode(
                descramble(soft.pairs, key, cells).view("u1"), soft.step, size
            )
            return b"" if failed else data

        for length in self._header_lengths:
            try:
                packed = message(HEADER_BYTES, layout.order[:length], layout.key)
                if packed and (header := Header.unpack(packed)):
                    break
            except NewerFormatError as refusal:
                self.refusal = str(refusal)
                return None
        else:
            return None
        self._header_lengths.sort(key=lambda other: abs(math.log(other / length)))
        key, first = layout.data_key(header.frame, header.bits), length + header.map_cells
        packed = (
            message(header.map_size, layout.order[length:first], key) if header.map_size else b""
        )
        if len(packed) != header.map_size:
            return None
        plan = header.scheme, header.steps, header.bits, length, first, packed
        if not self._plan or self._plan[0] != plan:
            if not (unpacked := unpack_map(packed, layout.shape[2], header.bits)):
                return None
            levels, self._bits = unpacked
            placement = Placement(layout, header.scheme, length, first, levels > 0, self._bits)
            self._plan, cells = (plan, placement), placement.cells
            self._power, self._scheme = power_of(levels, header.steps), header.scheme
            self._mean_bits = float(self._bits[levels > 0].mean()) if len(cells) else math.nan
        return header, packed, self._plan[1], key

    def _equalised(
        self,
        header: Header,
        channel: tuple[np.ndarray, np.ndarray, np.ndarray],
        soft: SoftBits,
        places: np.ndarray,
        key: np.ndarray,
    ) -> tuple[Equalised, float]:
        """The data's soft bits, and their step."""
        layout, sample = self._layout, places[:_SAMPLED_CELLS]
        if header.bits > QPSK_BITS:
            sample = places[: _SAMPLED_CELLS * header.bits // 2]
            sample = sample[sample < layout.size]
            bits = self._bits.take(sample % layout.shape[2])
            symbols, error = equalised(*_whitened(layout, *channel, sample), bits)
            pairs = demap_slots(*channel, layout.slot_of, self._bits // 2, soft.step, layout.pitch)
            soft = SoftBits(pairs, soft.step)
        elif header.scheme == "ofdm":
            symbols, error = equalised(*_whitened(layout, *channel, sample))
        else:
            grid, (cells, gains, noise) = layout.otfs_cells(places), channel
            noise = noise + np.float32(MODEL_ERROR * mean_power(gains))
            estimate, error = detect_otfs(
                *_whitened(layout, cells, gains, noise, grid), 1, np.s_[:]
            )
            detected = SoftBits.of(estimate / np.float32(error), 1 / error)
            soft.pairs[grid.ravel()] = detected.pairs
            soft = SoftBits(soft.pairs, detected.step)
            symbols = estimate.ravel()[np.searchsorted(grid.ravel(), sample)]
            error = mean_power(symbols - nearest_qpsk(symbols))
        bits = descramble(soft.pairs, key, places).view(np.uint8)
        return Equalised(bits, symbols, error, None), soft.step


def _in_place(values: np.ndarray, places: np.ndarray, count: int, absent: int) -> np.ndarray:
    if len(values) == count:
        return values
    whole = np.full((count, *values.shape[1:]), absent, values.dtype)
    whole[places] = values
    return whole


def _whitened(
    layout: Layout, cells: np.ndarray, gains: np.ndarray, noise: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Some cells and their gains, over the root of their noise."""
    _, symbols, count = layout.shape
    rows, columns = np.divmod(places, np.uint32(count))
    bursts, rows = np.divmod(rows, np.uint32(symbols))
    slots = (bursts * gains.shape[1] + layout.slot_of.take(rows)) * count + columns
    scales = noise.take(slots) ** -0.5
    return cells.take(places) * scales, gains.take(slots) * scales
