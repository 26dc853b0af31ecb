"""From frames to rows of the grid, by way of the modem and the impairment compensation."""

from collections.abc import Sequence

import numpy as np

from ...phy.grid import ResourceGrid
from ...phy.modem import OfdmModem, correlate
from ...phy.spill import FftWindows, Spill
from ...phy.waveform import Waveform
from ...units import delay_from_range
from ..impairments.bursts import HeldBursts
from ..impairments.clean_up import CleanUp, clean_up_grid, write_rows
from ..impairments.far_echoes import FarEchoes
from ..impairments.frame import clean_up_frame
from ..impairments.report import Levels
from ..impairments.samples import SampleCleanUp
from ..impairments.symbols import Symbols
from ..stages import CompensationStage, ModemStage
from .processing import SHORT_FRAME, Processing
from .settings import Cpi

FaultLevels = Sequence[Levels | None]


class FrontEnd:
    """Takes blocks of symbols, each a long frame or a batch of short ones, as samples or as grids.

    Our own modem and clean-up work on samples together, and then never store the symbols.
    If the map reaches beyond the prefix, the samples of any OFDM modem go by way of `FarEchoes`.

    Args:
        waveform: That of the samples, if there are any, and far echoes may be restored.

    Attributes:
        cpi: It may be replaced by one of the same frequencies, and as many symbols to a frame.
        shape: Of one antenna's rows for one frame.
        correction: A factor for each received subcarrier.
    """

    def __init__(
        self,
        cpi: Cpi,
        waveform: Waveform | None,
        modem: ModemStage | None,
        compensator: CompensationStage | None,
    ) -> None:
        self.cpi = cpi
        self.shape = cpi.segments_per_frame or cpi.rows_per_frame, 3, len(cpi.layout.frequencies)
        self.correction: np.ndarray | None = None
        self._compensator = None if type(compensator) is CleanUp else compensator
        self._waveform: Waveform | None = None
        if isinstance(cpi, Processing):
            modem = modem or OfdmModem(cpi.waveform)
            self._waveform = cpi.waveform if type(modem) is OfdmModem else None
        self._modem, self._turn = modem, 0
        self._far = self._far_windows(waveform) if waveform else None
        self._in_samples = self._waveform and SampleCleanUp(self._waveform, cpi.antennas)
        self._was_faultless = [False] * cpi.antennas
        self._bursts: HeldBursts | None = None
        own, is_pulsed = self._waveform, cpi.frames > 1 and cpi.layout.has_gaps
        is_pulsed &= not (self._compensator or self._far)
        if own and is_pulsed and own.symbols_per_frame < SHORT_FRAME:
            self._bursts = HeldBursts(own, cpi.antennas) if HeldBursts.suits(own) else None

    def _far_windows(self, waveform: Waveform) -> FftWindows | None:
        cpi, layout = self.cpi, self.cpi.layout
        if not cpi.max_range_m or (isinstance(cpi, Processing) and not cpi.passes_prefix):
            return None
        windows = FftWindows.of_modem(
            lambda frame: self._demodulated(frame, 1),
            *(layout.frequencies_hz, layout.symbols_s + layout.frames_s[0], waveform),
        )
        farthest = delay_from_range(cpi.max_range_m, cpi.wave_speed) * waveform.sample_rate
        return windows if windows and farthest > windows.prefix + 1 else None

    @property
    def is_plain(self) -> bool:
        """Whether it only demodulates, and so may take several frames at the same time."""
        return bool(self._waveform and not (self._compensator or self.cpi.clean_up or self._far))

    def write_held(
        self, streams: Sequence[np.ndarray], rows: np.ndarray
    ) -> tuple[int, FaultLevels]:
        """Writes rows[antenna, frame] for short frames, as far as an earlier compensation serves.

        Returns how many frames that were, and what had been found at each antenna.
        """
        if not (self._bursts and self.cpi.clean_up and streams[0].ndim == 2):
            return 0, ()
        count = self._bursts.apply(streams[0], streams[1:], self.correction, rows)
        return count, self._bursts.levels

    def write(
        self, streams: Sequence[np.ndarray], rows: np.ndarray, first: int, indices: np.ndarray
    ) -> list[FaultLevels]:
        """Writes rows[antenna, block] for one block or more. Returns what was found, likewise.

        `indices` [block, frame] says where they lie in the CPI that starts with frame `first`.
        """
        if self._far and streams[0].ndim == 2:
            return self._write_far(
                self._far, [x[0] for x in streams], rows[:, 0], first, indices[0]
            )
        if (self.cpi.clean_up and len(rows) > 1) or self._compensator or not self._waveform:
            streams, rows = [stream[:1] for stream in streams], rows[:, :1]
        if streams[0].ndim == 2 and (self._compensator or not self._waveform):
            streams = [self._demodulated(x[0], indices.shape[1])[None] for x in streams]
        sent, *received = streams
        if self._compensator:
            times_s = self.cpi.layout.times_of(first, indices[0])
            return self._compensate(self._compensator, sent[0], received, rows[:, 0], times_s)
        if not self.cpi.clean_up:
            for y, own in zip(received, rows, strict=True):
                self._correlate(sent, y, own)
            return [[None] * len(sent)] * len(rows)
        if self._bursts and sent.ndim == 2:
            x, *ys = (stream.reshape(indices.size, -1) for stream in streams)
            by_frame = rows.reshape(len(rows), indices.size, *self.shape)
            if self._bursts.learn(x, ys, self.correction, by_frame):
                return [[levels] for levels in self._bursts.levels]

        # The antennas take turns to be examined first. While that one shows no fault, those that
        # had none the last time are spared the search.
        self._turn = (self._turn + 1) % len(rows)
        found: list[FaultLevels] = [[None]] * len(rows)
        for antenna in ((self._turn + k) % len(rows) for k in range(len(rows))):
            lead = found[self._turn][0]
            if lead and not lead.corrected and self._was_faultless[antenna]:
                self._correlate(sent, received[antenna], rows[antenna])
                found[antenna] = [lead]
            else:
                found[antenna] = self._clean_up(sent, received[antenna], rows, antenna, indices)
                last = found[antenna][-1]
                self._was_faultless[antenna] = bool(last and not last.corrected)
        return found

    def _write_far(
        self,
        windows: FftWindows,
        streams: Sequence[np.ndarray],
        rows: np.ndarray,
        first: int,
        frames: np.ndarray,
    ) -> list[FaultLevels]:
        """For one block."""
        layout, heard = self.cpi.layout, []
        found: list[FaultLevels] = []
        spill = Spill(windows, streams[0], frames)
        for samples, own in zip(streams[1:], rows, strict=True):
            x, y = spill.sent.copy(), windows.spectra(samples)
            weights = np.ones(windows.subcarriers, np.float32)
            symbols, cleaned = Symbols(windows.length, x, y, np.empty_like(x), weights), None
            echoes = FarEchoes(windows, spill)
            lacking = echoes.restore(symbols)
            if self._compensator:
                heard.append(y + np.divide(lacking, x.conj(), lacking, where=lacking != 0))
                continue
            if self.cpi.clean_up:
                cleaned = clean_up_frame(symbols, symbols.with_guard_band, self._has_gaps(frames))
            if cleaned and cleaned.levels.corrected:
                lacking = echoes.restore(symbols, cleaned.distortion.gain)
            write_rows(symbols, cleaned, self.correction, own, lacking)
            found.append([cleaned and cleaned.levels])
        if self._compensator:
            times_s, received = layout.times_of(first, frames), [y[None] for y in heard]
            return self._compensate(self._compensator, spill.sent, received, rows, times_s)
        return found

    def _has_gaps(self, frames: np.ndarray) -> bool:
        layout = self.cpi.layout
        has_holes = not layout.times.is_even or frames[-1] - frames[0] >= len(frames)
        return bool(has_holes or (len(frames) > 1 and layout.has_gaps))

    def _correlate(self, sent: np.ndarray, received: np.ndarray, rows: np.ndarray) -> None:
        if self._waveform and sent.ndim == 2:
            correlate(self._waveform, sent, received, self.correction, rows)
        else:
            write_rows(Symbols.of(sent, received), None, self.correction, rows)

    def _clean_up(
        self, x: np.ndarray, y: np.ndarray, rows: np.ndarray, antenna: int, indices: np.ndarray
    ) -> FaultLevels:
        layout, has_gaps = self.cpi.layout, self._has_gaps(indices[0])
        if self._in_samples and x.ndim == 2:
            return self._in_samples.write(x, y, self.correction, rows[antenna], antenna, has_gaps)
        symbols = Symbols.of(x[0], y[0], self._waveform, layout.frequencies.is_even)
        return [clean_up_grid(symbols, has_gaps, self.correction, rows[antenna, 0])]

    def _demodulated(self, samples: np.ndarray, frames: int) -> np.ndarray:
        layout = self.cpi.layout
        wanted = frames, len(layout.symbols_s), len(layout.frequencies)
        symbols = np.asarray(self._modem and self._modem.demodulate(samples.reshape(frames, -1)))
        if symbols.shape != wanted:
            raise ValueError(
                f"the modem must give [frame, symbol, subcarrier], which by its times_s and "
                f"frequencies is of shape {wanted}, not {symbols.shape}"
            )
        return symbols.reshape(-1, wanted[2])

    def _compensate(
        self,
        compensator: CompensationStage,
        sent: np.ndarray,
        received: Sequence[np.ndarray],
        rows: np.ndarray,
        times_s: np.ndarray,
    ) -> list[FaultLevels]:
        hertz = self.cpi.layout.frequencies_hz
        given = ResourceGrid(sent.copy(), np.concatenate(received), hertz, times_s)
        grid = compensator.compensate(given)
        if not isinstance(grid, ResourceGrid) or grid.received.shape != given.received.shape:
            raise ValueError("compensate must give a ResourceGrid of the shape that it got")
        for x, y, own in zip(grid.sent, grid.received, rows, strict=True):
            self._correlate(x[None], y[None], own)
        return [[None]] * len(rows)
