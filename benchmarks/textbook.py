"""The radar of the textbooks, as stages that replace ours: the baseline of radar_measured.py.

Mean removal, Hann FFTs, a sum of the antennas' powers, CA-CFAR, clustering by distance, and a
nearest-neighbour Kalman tracker with M-of-N confirmation. One set of settings serves all scenes.
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from gnuradio.isac.dsp.radar import RadarObject, Track
from scipy import ndimage, signal, stats
from scipy.sparse.csgraph import connected_components

C = 299_792_458.0
PFA, GUARD, TRAINING = 1e-6, 4, 16  # of each pass; cells to each side
BLIND = 2  # range cells, which the leakage fills
CLUSTER_M, CLUSTER_MPS = 0.5, 0.5
RANGE_STD_M, VELOCITY_STD_MPS, ACCELERATION_MPS2 = 0.15, 0.3, 2.0
GATE = stats.chi2.ppf(0.99, 2)
HITS, OF, MOST_MISSES = 3, 5, 5


def cell_averaging(power, axis, antennas):
    """Each cell over its neighbours' mean along Doppler (0) or range (1), and if it passes."""
    reach = min(GUARD + TRAINING, (power.shape[axis] - 1) // 2)
    training = np.abs(np.arange(-reach, reach + 1)) > min(GUARD, reach // 3)
    total, cells = (
        ndimage.convolve1d(each, training, axis, float, ("wrap", "constant")[axis])
        for each in (power, np.ones(power.shape))
    )
    # A Hann window leaves one independent cell in two, and each has two degrees of freedom.
    counts, places = np.unique(cells, return_inverse=True)
    factors = stats.f.isf(PFA, 2 * antennas, antennas * counts)[places.reshape(cells.shape)]
    return power * cells / total, power * cells > factors * total


class Detector:
    """Reports every cell that passes the CFAR along both axes."""

    def __init__(self, antennas_m=()):
        self.antennas_m = antennas_m

    def find_targets(self, measurement):
        grid = measurement.resource_grid
        is_sent = grid.sent != 0
        channel = grid.received / np.where(is_sent, grid.sent, 1)
        antennas, rows, columns = channel.shape
        window = np.outer(*(signal.get_window("hann", n) for n in (rows, columns)))
        moving = is_sent * (channel - channel.mean(axis=1, keepdims=True, where=is_sent))
        spectra = np.fft.fftshift(np.fft.ifft2(moving * window), axes=1)
        wavelength = C / grid.frequencies.mean()
        ranges = np.arange(columns) * C / 2 / columns / np.diff(grid.frequencies).mean()
        rates = np.fft.fftshift(np.fft.fftfreq(rows, np.diff(grid.times_s).mean()))
        power = np.sum(np.abs(spectra) ** 2, axis=0)[:, ranges <= measurement.limits.max_range_m]

        (by_doppler, over_doppler), (by_range, over_range) = (
            cell_averaging(power, axis, antennas) for axis in (0, 1)
        )
        snr = np.minimum(by_doppler, by_range)
        over_range[:, :BLIND] = False
        sines = np.linspace(-1, 1, 181)
        beams = np.exp(-2j * np.pi * np.outer(sines, self.antennas_m) / wavelength)

        def detection(row, column):
            sine = sines[np.abs(beams @ spectra[:, row, column]).argmax()] if antennas > 1 else None
            return replace(
                measurement.detection(0, 0, snr[row, column]),
                range_m=ranges[column],
                velocity_mps=rates[row] * wavelength / 2,
                doppler_hz=-rates[row],
                azimuth_deg=sine and np.degrees(np.arcsin(sine)),
            )

        return measurement.radar_map(
            [detection(*at) for at in np.argwhere(over_doppler & over_range)]
        )


class Clusters:
    """Joins detections that lie close in range and velocity, as DBSCAN does with one point."""

    def find_objects(self, radar_map, measurement):
        targets = radar_map.targets
        if not targets:
            return []
        places = np.array([(each.range_m, each.velocity_mps) for each in targets])
        snrs = np.array([10 ** (each.snr_db / 10) for each in targets])
        cell = measurement.scale.range_m, measurement.scale.velocity_mps
        scaled = places / np.maximum((CLUSTER_M, CLUSTER_MPS), 1.5 * np.array(cell))
        _, labels = connected_components(np.linalg.norm(scaled[:, None] - scaled, axis=2) <= 1)
        objects = []
        for members in (np.flatnonzero(labels == label) for label in np.unique(labels)):
            range_m, velocity_mps = np.average(places[members], axis=0, weights=snrs[members])
            peak = targets[members[snrs[members].argmax()]]
            objects.append(
                RadarObject(
                    range_m=range_m,
                    velocity_mps=velocity_mps,
                    azimuth_deg=peak.azimuth_deg,
                    snr_db=peak.snr_db,
                    time_s=peak.time_s,
                    range_std_m=RANGE_STD_M,
                    velocity_std_mps=VELOCITY_STD_MPS,
                    range_extent_m=np.ptp(places[members, 0]),
                    velocity_extent_mps=np.ptp(places[members, 1]),
                    azimuth_extent_deg=None,
                )
            )
        return sorted(objects, key=lambda each: each.range_m)


@dataclass(eq=False)
class _Filter:
    state: np.ndarray
    covariance: np.ndarray
    last: RadarObject
    hits: list[bool]
    id: int = 0


class Tracker:
    """Constant velocity along the range. Confirmed tracks choose first, and then the nearest."""

    def __init__(self):
        self.filters, self.time_s, self.ids = [], 0.0, count(1)

    def follow(self, objects, time_s, receiver):
        step, self.time_s = time_s - self.time_s, time_s
        motion, push = np.array([[1, step], [0, 1]]), np.array([step**2 / 2, step])
        noise = np.diag([RANGE_STD_M**2, VELOCITY_STD_MPS**2])
        free = {k: np.array([each.range_m, each.velocity_mps]) for k, each in enumerate(objects)}
        pairs = []
        for each in self.filters:
            each.state = motion @ each.state
            each.covariance = motion @ each.covariance @ motion.T
            each.covariance += ACCELERATION_MPS2**2 * np.outer(push, push)
            each.hits.append(False)
            inverse = np.linalg.inv(each.covariance + noise)
            for k, place in free.items():
                if (distance := (place - each.state) @ inverse @ (place - each.state)) < GATE:
                    pairs.append((not each.id, distance, k, each, each.covariance @ inverse))
        for _, _, k, each, gain in sorted(pairs, key=lambda pair: pair[:2]):
            if k in free and not each.hits[-1]:
                each.state = each.state + gain @ (free.pop(k) - each.state)
                each.covariance = each.covariance - gain @ each.covariance
                each.last, each.hits[-1] = objects[k], True
        self.filters += [_Filter(place, noise, objects[k], [True]) for k, place in free.items()]
        for each in self.filters:
            if not each.id and sum(each.hits) >= HITS:
                each.id = next(self.ids)
        self.filters = [
            each
            for each in self.filters
            if (any(each.hits[-MOST_MISSES:]) if each.id else each.hits.count(False) <= OF - HITS)
        ]
        return [
            Track(
                id=each.id,
                time_s=time_s,
                range_m=each.state[0],
                velocity_mps=each.state[1],
                azimuth_deg=each.last.azimuth_deg,
                range_std_m=each.covariance[0, 0] ** 0.5,
                velocity_std_mps=each.covariance[1, 1] ** 0.5,
                snr_db=each.last.snr_db,
                range_extent_m=each.last.range_extent_m,
                is_coasting=not each.hits[-1],
                copy_of=None,
            )
            for each in self.filters
            if each.id
        ]


def stages(frames=16, antennas_m=(), **options):
    """The options of `isac.sense_channel` that make it the textbook's radar, with those given."""
    return options | {
        "frames": frames,
        "antennas_m": antennas_m or None,
        "clean_up": False,
        "detector": Detector(antennas_m),
        "object_finder": Clusters(),
        "tracker": Tracker(),
    }
