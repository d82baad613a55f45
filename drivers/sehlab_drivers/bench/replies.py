"""Parses the replies of a SCPI instrument. A malformed one raises a ValueError that says what is wrong."""

import re
from collections.abc import Callable

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_NOT_FINITE = 9.9e37  # SCPI writes infinity as 9.9e37, and NaN as 9.91e37
_ENTRY = re.compile(r"([+-]?[0-9]{1,9}),.*", re.DOTALL)


def number(reply: str) -> float:
    if not _NUMBER.fullmatch(reply.strip()) or abs(value := float(reply.strip())) >= _NOT_FINITE:
        raise ValueError("no finite number")
    return value


def positive(reply: str) -> float:
    if (value := number(reply)) <= 0:
        raise ValueError("no positive number")
    return value


def count(reply: str) -> int:
    if (value := number(reply)) < 0 or not value.is_integer():
        raise ValueError("no count")
    return int(value)


def positive_count(reply: str) -> int:
    positive(reply)
    return count(reply)


def errors(reply: str) -> str:
    """The entries of an error queue, fit to print; empty if it says that there are none."""
    if not (first := _ENTRY.fullmatch(reply.strip())):
        raise ValueError("no entry of an error queue")
    return "".join(filter(str.isprintable, first[0])) if int(first[1]) else ""


def blocks(read: Callable[[int], bytes], size: int) -> bytes:
    """A whole reply of one or more binary blocks, which must hold `size` bytes in all."""
    data = bytearray()
    while len(data) < size:
        header = read(2)
        # Tektronix goes on in hexadecimal where a length has more than nine digits.
        if not re.fullmatch(rb"#[1-9A-Fa-f]", header):
            raise ValueError(f"{header!r} where a block should start")
        if not (digits := read(int(header[1:], 16))).isdigit():
            raise ValueError(f"{digits!r} for the length of a block")
        if not 0 < (length := int(digits)) <= size - len(data):
            raise ValueError(f"a block of {length} bytes, where {size - len(data)} were due")
        if len(block := read(length)) != length:
            raise ValueError(f"{len(block)} bytes of a block of {length}")
        data += block
        ending = read(1)
        ending = read(1) if ending == b"\r" else ending
        if ending not in ((b";", b",", b"\n") if len(data) < size else (b"\n",)):
            raise ValueError(f"{ending!r} where a block should end")
    return bytes(data)
