"""Addressing a USRP, and setting it with every value read back: UHD coerces in silence."""

from typing import Any

from gnuradio import uhd

from ..dsp import checks
from .clock import LENGTH_TAG

_GAIN_TOLERANCE_DB = 0.01
# The source hands over this much at a time, into a buffer that rides out a busy spell.
CHUNK_S = 0.0125
_BUFFER_S = 0.05
# After a timeout GNU Radio would leave the source unread for 250 ms, while its samples come in.
_PARKED_MS = 1


def device_arguments(address: str, clock_rate: float | None = None) -> str:
    """UHD's device arguments for one USRP. Any that would make UHD broadcast are refused.

    Args:
        address: An IP address or a host name, or whole UHD arguments such as
            "type=x4xx,addr=192.168.10.2,clock_source=external".
        clock_rate: The master clock rate in Hz, unless `address` has one. None leaves it alone.
    """
    text = checks.instance("address", address, str).strip()
    parts = [part.partition("=") for part in (text if "=" in text else f"addr={text}").split(",")]
    pairs = {key.strip(): value.strip() for key, _, value in parts if key.strip()}
    if pairs.get("resource"):  # PCIe, which only an X300 or X310 has
        pairs.setdefault("type", "x300")
    # Without addr, each of UHD's network drivers broadcasts unless the type rules it out.
    kind = pairs.get("type")
    managed = "addr" not in pairs and pairs.get("mgmt_addr") and kind in ("x4xx", "n3xx", "e3xx")
    local = kind == "b200" or (kind == "x300" and pairs.get("resource"))
    if not (pairs.get("addr") or managed or local):
        given = f"{text!r} names no device" if text else "no device address is set"
        raise ValueError(
            f"{given}, and UHD would search the whole network. Give the USRP's IP address, or UHD "
            "arguments with addr=..., with type=x4xx,mgmt_addr=..., with type=b200 for USB, or "
            "with resource=... for PCIe"
        )
    if clock_rate is not None:
        pairs.setdefault("master_clock_rate", f"{checks.positive('clock_rate', clock_rate):.12g}")
    return ",".join(f"{key}={value}" if value else key for key, value in pairs.items())


def open_usrp(arguments: str) -> tuple[Any, Any]:
    """gr-uhd's sink and source for the first channel of a device, ready for captures."""
    stream = uhd.stream_args(cpu_format="fc32", channels=[0])
    try:
        source = uhd.usrp_source(arguments, stream, issue_stream_cmd_on_start=False)
        sink = uhd.usrp_sink(arguments, stream, LENGTH_TAG)
    except RuntimeError as error:
        if "No devices found" in str(error):
            raise ValueError(
                f"no USRP answers at {arguments}: check the address, the cable and this "
                "computer's own address on that link"
            ) from None
        raise ValueError(f"cannot open the USRP at {arguments}: {error}") from None
    source.set_time_now(uhd.time_spec_t(0.0))
    return sink, source


def shared_serial(sink: Any, source: Any) -> str:
    """That of the one device which both must belong to."""
    serials = [usrp.get_usrp_info(0)["mboard_serial"] for usrp in (sink, source)]
    if serials[0] != serials[1]:
        raise ValueError(f"usrp_sink and usrp_source must be of one device, not of {serials}")
    return serials[0]


def set_gain(name: str, usrp: Any, gain_db: float | None, channels: int = 1) -> None:
    """Sets the channels' gain; None is the lowest. One that is refused changes nothing."""
    span, before = usrp.get_gain_range(0), usrp.get_gain(0)
    wanted = span.start() if gain_db is None else checks.number(name, gain_db)
    if not span.start() <= wanted <= span.stop():  # UHD would go to full power instead
        raise ValueError(
            f"{name} must be from {span.start():g} to {span.stop():g} dB, not {wanted:g}"
        )
    usrp.set_gain(wanted, 0)
    if abs((actual := usrp.get_gain(0)) - wanted) > _GAIN_TOLERANCE_DB:
        usrp.set_gain(before, 0)
        if wanted - actual >= span.step():  # the range that UHD reports ignores the frequency
            raise ValueError(
                f"{name} must be from {span.start():g} to {actual:g} dB at "
                f"{usrp.get_center_freq(0) / 1e6:.6g} MHz, not {wanted:g}"
            )
        raise ValueError(
            f"the USRP turned a {name} of {wanted:g} into {actual:g}, which would work. "
            f"Its steps are {span.step():g} dB"
        )
    for channel in range(1, channels):
        usrp.set_gain(wanted, channel)


def receive_in_chunks(source: Any, sample_rate: float, chunk_s: float = CHUNK_S) -> int:
    """Makes a source gather many packets a call. Returns the size that its buffer needs."""
    chunk = max(round(chunk_s * sample_rate), 2**14)
    source.set_recv_timeout(0.1, False)
    source.set_max_noutput_items(chunk)
    source.set_blkd_input_timer_value(_PARKED_MS)
    return max(round(_BUFFER_S * sample_rate), 4 * chunk)
