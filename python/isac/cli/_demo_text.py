"""What `gr_isac demo` prints."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from ..blocks.udp import LOOPBACK
from ..dsp.radar import CleanUpReport
from ..dsp.units import to_db
from ._demo_flowgraph import Settings
from ._demo_scenes import DemoScene
from ._report import advice_lines, table

# A track this near to a body is set beside it.
_NEAR_M = 2.5


def ready_line(ports: Sequence[int]) -> str:
    return f"Ready: datagrams to {LOOPBACK}:{ports[0]} come out at port {ports[1]}. Ctrl-C ends it."


def headline(scene: DemoScene, result: dict[str, Any]) -> str:
    """The three things that the signal does."""
    link, error_m = result["link"], result["reflector"]["range_error_m"]
    parts = [
        f"{link['throughput_bps'] / 1e6:.2f} Mbit/s delivered",
        f"{len(_bodies(result))} of {len(result['truth'])} {scene.noun} tracked",
        f"range error {error_m * 1e3:.0f} mm" if result["reflector"]["looks"] else "no reflector",
    ]
    return ", ".join(parts)


def datagram_line(link: dict[str, Any]) -> str:
    sent, delivered = link["datagrams_sent"], link["datagrams_delivered"]
    return (
        f"Datagrams: {delivered} delivered, {link['datagrams_dropped']} dropped at the entrance, "
        f"{sent - delivered} still on their way"
    )


def summary(settings: Settings, result: dict[str, Any]) -> str:
    scene, link, reflector = settings.scene, result["link"], result["reflector"]
    lines = [headline(scene, result), "", f"After {result['duration_s']:.1f} s:"]
    lines += [_side_by_side(result["truth"], _bodies(result)), ""]
    lines += [
        f"Track {track['id']} keeps still, and takes {rate:.1f} breaths a minute"
        for track in _bodies(result)
        if (rate := track["breaths_per_min"])
    ]
    if ghosts := sum(bool(track["copy_of"]) for track in result["tracks"]):
        lines.append(f"Multipath ghosts: {ghosts} marked, and left out")
    if reflector["looks"]:
        lines.append(
            f"Reflector at {reflector['true_range_m']:g} m: a burst's range is off by "
            f"{reflector['range_error_m'] * 1e3:.1f} mm RMS, "
            f"and the Cramér-Rao bound is {reflector['bound_m'] * 1e3:.1f} mm"
        )
    if link["packets_sent"]:
        lines.append(
            f"Link: {link['snr_db']:.1f} dB of SNR, {link['bits_per_symbol']:.2g} bits a symbol, "
            f"{link['packet_errors']} of {link['packets_sent']} packets lost on the air"
        )
    else:
        lines.append("Link: the user found no signal. Raise --snr-db")
    if beams := result["beams"]:
        lines.append(_beams_line(beams))
    if settings.udp:
        lines.append(datagram_line(link))
    merits = result["allocation"]
    lines += [
        f"Signal: {str(scene.waveform).splitlines()[0]}, {scene.waveform.frame_rate:.0f} bursts/s",
        f"Sidelobes: ISL {result['isl']:.3f} ({to_db(result['isl']):.1f} dB), "
        f"PSL {to_db(result['psl']):.1f} dB, as means over the symbols",
        f"Range response: peak sidelobe {merits['psl_db']:.1f} dB, "
        f"main lobe {merits['main_lobe_width_cells']:.2f} cells wide",
        *advice_lines(result["clean_up"] and CleanUpReport(**result["clean_up"])),
    ]
    if math.isfinite(result["speed"]):
        lines.append(f"Simulated {scene.radio_text} at {result['speed']:.2f} times real time")
    return "\n".join([*lines, f"Picture: {result['picture']}"])


def _beams_line(beams: dict[str, Any]) -> str:
    text = f"Beams: {beams['scans_per_s']:.1f} scans a second"
    if beams["user_beam"] is None:
        return text
    lead = f"follows track {beams['track_id']}" if beams["track_id"] else "goes by its reports"
    return (
        f"{text}. The user is at {beams['user_azimuth_deg']:.0f}°, and its beam, at "
        f"{beams['user_beam_deg']:.0f}°, {lead}"
    )


def _bodies(result: dict[str, Any]) -> list[dict]:
    return [track for track in result["tracks"] if not track["copy_of"]]


def _side_by_side(truth: list[dict], tracks: list[dict]) -> str:
    """Each body beside the nearest track, and then any other tracks."""

    def apart(true: dict, track: dict) -> float:
        if track["x_m"] is None:
            return abs(true["range_m"] - track["range_m"])
        return math.hypot(true["x_m"] - track["x_m"], true["y_m"] - track["y_m"])

    def text(side: dict, key: str, digits: int) -> str:
        return "–" if side.get(key) is None else f"{side[key]:.{digits}f}"

    others, pairs = list(tracks), []
    for true in truth:
        near = sorted((t for t in others if apart(true, t) < _NEAR_M), key=partial(apart, true))
        pairs.append((true, near[0] if near else {}))
        others = [track for track in others if track not in near[:1]]
    columns = {"range_m": 2, "velocity_mps": 2, "azimuth_deg": 1}
    rows = [
        [
            text(seen, "id", 0),
            *(text(side, key, digits) for key, digits in columns.items() for side in (true, seen)),
            text(seen, "gait_cycle_s", 2),
        ]
        for true, seen in pairs + [({}, track) for track in others]
    ]
    header = ["range (m)", "tracked", "velocity (m/s)", "tracked", "azimuth (°)", "tracked"]
    return table(["track", *header, "gait (s)"], rows)
