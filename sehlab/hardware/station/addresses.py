"""Gives each piece of hardware one name to lock, however its address is written."""

import ipaddress
import re
import socket
from contextlib import suppress

from pyvisa import rname

LOOPBACK = "localhost"
# These reach the instrument itself. Other ports and names are those of a gateway to several instruments.
_OWN_PORTS = {"4000", "4880", "5024", "5025", "5555"}
_OWN_NAME = re.compile(r"inst0|hislip0(,\d+)?")


def hardware_at(address: str, port: object = None) -> str:
    """The same text for all spellings of a VISA address, a host with or without a port, or any other name."""
    address = address.strip()
    if serial := re.fullmatch(r"(?i)(?:asrl)?com(\d+)(?:::instr)?", address):
        return f"asrl{serial[1]}"
    try:
        parts = vars(rname.parse_resource_name(_upper_case_ends(address)))
    except ValueError:
        return _endpoint(re.sub(r"(?i)^(ip|pnp)://|/\d+$", "", address), port)
    if "host_address" in parts:
        host, inner = parts["host_address"], parts.get("lan_device_name", "inst0").lower()
        return _endpoint(host, parts.get("port")) + ("" if _OWN_NAME.fullmatch(inner) else f" {inner}")
    interface = re.split("[^a-z]", address.lower())[0]
    if interface == "usb":
        numbers = (_number(parts[key]) for key in ("manufacturer_id", "model_code"))
        return " ".join([interface, *numbers, parts["serial_number"].lower()])
    given = [value for key, value in parts.items() if value and key not in ("user", "_fields")]
    return ("asrl" if interface.startswith("asrl") else interface) + " ".join(map(_number, given))


def _upper_case_ends(address: str) -> str:
    """VISA ignores letter case, and pyvisa does not."""
    return re.sub(r"(?i)::(instr|socket|raw)$", lambda match: match[0].upper(), address)


def _number(text: str) -> str:
    with suppress(ValueError):
        return str(int(text, 16 if text.lower().startswith("0x") else 10))
    return text.lower()


def _endpoint(host: str, port: object) -> str:
    """The host, with the port only if that picks one of several instruments behind it."""
    host = _host(host.strip("[]").lower())
    is_own = port is None or (host != LOOPBACK and _number(str(port)) in _OWN_PORTS)
    return host if is_own else f"{host}:{_number(str(port))}"


def _host(name: str) -> str:
    """A host's IP address, or its name if that cannot be resolved."""
    try:
        number = ipaddress.ip_address(name)
    except ValueError:
        try:
            number = ipaddress.ip_address(socket.gethostbyname(name))
        except (OSError, ValueError, TypeError):
            return name
    return LOOPBACK if number.is_loopback else str(number)
