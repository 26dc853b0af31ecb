"""The tracker and Stone Soup's global nearest neighbour tracker, on the same objects."""

import time
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import partial
from itertools import product

import numpy as np
from gnuradio.isac.dsp.radar import Detector, RadarMap, RadarObject, Tracker
from people_trials import Tally, measurements, place_of, stroller
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator, SimpleMeasurementInitiator
from stonesoup.measures import Measure
from stonesoup.models.measurement.nonlinear import CartesianToBearingRangeRate2D
from stonesoup.models.transition import linear
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.angle import Bearing
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianStateUpdate
from stonesoup.updater.kalman import ExtendedKalmanUpdater

HEADER = ["Tracker", "GOSPA (m)", "Missed", "False", "Time for a map", "Over ours"]
RUNS, MAPS, WALKERS = 4, 120, 5
# The peer is tried with each of these densities of acceleration, and maps of coasting.
DENSITIES, COASTING = (0.5, 1.5), (4, 12)
Step = Callable[[RadarMap], list]


def rows(turns: int) -> Iterator[Sequence[str]]:
    """The maps differ from each other, so there are no `turns`."""
    rng, runs = np.random.default_rng(1), []
    for seed in range(RUNS):
        people = [stroller(rng) for _ in range(WALKERS)]
        runs.append((people, [Detector().detect(m) for m in measurements(people, seed, MAPS)]))
    ours = _score(_ours, runs)
    peers = [_score(partial(_peer, *settings), runs) for settings in product(DENSITIES, COASTING)]
    best = min(peers, key=lambda scored: scored[0].gospa_m)[0], min(s for _, s in peers)
    for name, (tally, seconds) in ("Ours", ours), ("Stone Soup's GNN, at its best", best):
        shares = f"{tally.gospa_m:.3f}", f"{tally.missed:.1%}", f"{tally.false:.1%}"
        yield name, *shares, f"{1e3 * seconds:.2f} ms", f"{seconds / ours[1]:.1f}×"


def _score(new_tracker: Callable[[], Step], runs: list) -> tuple[Tally, float]:
    tally, seconds = Tally(), []
    for people, maps in runs:
        step = new_tracker()
        for index, result in enumerate(maps):
            started = time.process_time()
            places = step(result)
            seconds.append(time.process_time() - started)
            if index >= 2:
                truth = np.array([person.position_at(result.time_s) for person in people])
                tally.add(truth, np.array(places, float))
    return tally, float(np.mean(seconds))


def _ours() -> Step:
    tracker = Tracker()
    return lambda result: [(t.x_m, t.y_m) for t in tracker.update(result) if not t.copy_of]


class _Mahalanobis(Measure):
    """Stone Soup's own needs a newer NumPy than Debian 12 has."""

    def __call__(self, expected: GaussianState, measured: Detection) -> float:
        error = np.ravel(expected.state_vector - measured.state_vector).astype(float)
        return float(np.sqrt(error @ np.linalg.solve(np.asarray(expected.covar), error)))


class _FromOneDetection(SimpleMeasurementInitiator):
    """Its model has no inverse, so this starts a track at the object, moving along range."""

    def initiate(self, detections: set, timestamp: datetime, **_: object) -> set:
        tracks = set()
        for detection in detections:
            found = detection.metadata["object"]
            place = place_of(found)
            state = np.ravel([place, place / found.range_m * found.velocity_mps], order="F")
            covariance = np.diag([0.2, 1.5, 0.2, 1.5]) ** 2
            tracks.add(Track([GaussianStateUpdate(state, covariance, None, timestamp=timestamp)]))
        return tracks


def _peer(density: float, coasting: int) -> Step:
    motion = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(density)] * 2)
    updater, prior = ExtendedKalmanUpdater(None), GaussianState(np.zeros(4), np.eye(4))
    hypothesiser = DistanceHypothesiser(KalmanPredictor(motion), updater, _Mahalanobis(), 4.25)
    associator = GNNWith2DAssignment(hypothesiser)
    initiator = MultiMeasurementInitiator(
        prior_state=prior,
        deleter=UpdateTimeStepsDeleter(2),
        data_associator=associator,
        updater=updater,
        min_points=3,
        initiator=_FromOneDetection(prior),
    )
    tracker = MultiTargetTracker(
        initiator=initiator,
        deleter=UpdateTimeStepsDeleter(coasting),
        detector=None,
        data_associator=associator,
        updater=updater,
    )

    def step(result: RadarMap) -> list:
        now = datetime(2000, 1, 1) + timedelta(seconds=result.time_s)
        _, tracks = tracker.update_tracker(now, {_detection(o, now) for o in result.objects})
        return [track.state_vector[[0, 2], 0] for track in tracks]

    return step


def _detection(found: RadarObject, now: datetime) -> Detection:
    """With the same deviations as our tracker gives it."""
    stated = np.array(
        [np.radians(found.azimuth_std_deg), found.range_std_m, found.velocity_std_mps]
    )
    model = CartesianToBearingRangeRate2D(
        ndim_state=4,
        mapping=(0, 2),
        velocity_mapping=(1, 3),
        noise_covar=np.diag(stated**2 + np.square([0.005, 0.05, 0.05])),
    )
    vector = [Bearing(np.radians(90 - found.azimuth_deg)), found.range_m, found.velocity_mps]
    return Detection(vector, timestamp=now, measurement_model=model, metadata={"object": found})
