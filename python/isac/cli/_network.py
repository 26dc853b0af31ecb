"""Whether Linux's settings let an X410 stream. A check gives a detail, and a fix or None.

This only reads /proc and /sys. The needs are those of UHD's mpmd_link_if_ctrl_udp.cpp.
"""

from pathlib import Path
from typing import NamedTuple

_LANE_MBIT_S = 10_000
_SAMPLE_BITS, _PAYLOAD = 32, 0.98
_RJ45_MBIT_S, _RJ45_RATE = 1000, 10e6  # its samples pass through the device's own processor
_BUFFERED_MS = 20  # UHD asks for socket buffers that last this long at the link's rate
_LEAST_MTU = 8016 + 28  # its largest frame, with the headers of UDP and IP


class _Link(NamedTuple):
    name: str
    mtu: int
    mbit_s: int  # 0 if it is down, or does not tell


def socket_buffers(root: Path = Path("/")) -> tuple[str, str | None]:
    mbit_s = max([_LANE_MBIT_S, *(link.mbit_s for link in _links(root))])
    needed = mbit_s * 1000 // 8 * _BUFFERED_MS
    limits = {name: _number(root / "proc/sys/net/core" / name) for name in ("rmem_max", "wmem_max")}
    detail = ", ".join(f"{name} is {size or 'unreadable'}" for name, size in limits.items())
    detail += f". An X410 on {mbit_s / 1000:g} GbE needs {needed} bytes"
    raised = [f"net.core.{name}={needed}" for name, size in limits.items() if size < needed]
    return detail, f"for an X410, sudo sysctl -w {' '.join(raised)}" if raised else None


def mtu(root: Path = Path("/")) -> tuple[str, str | None]:
    links = _links(root)
    detail = ", ".join(map(_describe, links)) or "there is no Ethernet port"
    detail += f". An X410 needs 10 GbE or more, and an MTU of at least {_LEAST_MTU}"
    fast = [link for link in links if link.mbit_s >= _LANE_MBIT_S]
    small = [link.name for link in fast if link.mtu < _LEAST_MTU]
    if fast and not small:
        return detail, None
    commands = (f"sudo ip link set {name} mtu 9000" for name in small or ["PORT"])
    return detail, f"for each port that leads to an X410, {'; '.join(commands)}"


def most_sample_rate(root: Path = Path("/")) -> float:
    """That of one channel on the fastest port. An X410 streams between the frames too."""
    mbit_s = max((link.mbit_s for link in _links(root)), default=0)
    if mbit_s < _LANE_MBIT_S:
        return _RJ45_RATE * (mbit_s >= _RJ45_MBIT_S)
    return 1e6 * mbit_s * _PAYLOAD / _SAMPLE_BITS


def holds(sample_rate: float, root: Path = Path("/")) -> str:
    """In words: what the fastest port carries, and whether that is enough."""
    most, needed = most_sample_rate(root), sample_rate * _SAMPLE_BITS / _PAYLOAD / 1e6
    kind = "1" if sample_rate <= _RJ45_RATE else "10" if needed <= _LANE_MBIT_S else "100"
    has = f"this computer's fastest port carries {most / 1e6:.0f} MS/s"
    return (
        f"{has if most else 'no Ethernet port here tells its speed'}. Whatever the duty cycle, "
        f"a channel of {sample_rate / 1e6:g} MS/s needs {kind} GbE"
    )


def _describe(link: _Link) -> str:
    speed = f" at {link.mbit_s / 1000:g} Gbit/s" if link.mbit_s else ""
    return f"{link.name} has {link.mtu}{speed}"


def _links(root: Path) -> list[_Link]:
    """The wired ports. A bridge or a container's link has no device, whatever speed it claims."""
    ports = sorted(device.parent for device in root.glob("sys/class/net/*/device"))
    wired = (p for p in ports if _number(p / "type") == 1 and not (p / "phy80211").exists())
    return [_Link(p.name, _number(p / "mtu"), _number(p / "speed")) for p in wired]


def _number(path: Path) -> int:
    """0 if there is none, as for the speed of a link that is down."""
    try:
        return max(int(path.read_text()), 0)
    except (OSError, ValueError):
        return 0
