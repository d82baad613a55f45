"""Parses SCPI as an instrument does: headers in long or short form, arguments, and an error queue."""

import csv
import re
from collections.abc import Callable
from functools import cache, partial
from inspect import signature
from typing import Any, ClassVar, TypeVar

F = TypeVar("F", bound=Callable[..., Any])
Parser = Callable[[str], Any]
Settings = dict[str, tuple[str, Parser, Any]]
_EXECUTION_ERROR, _POWER_ON = 16, 128  # bits of the event status register


class ScpiError(Exception):
    """A refused command, as its entry in the error queue."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(f'{code},"{text}"')


def conflict(detail: str) -> ScpiError:
    return ScpiError(-221, f"Settings conflict; {detail}")


@cache
def header_pattern(header: str) -> re.Pattern[str]:
    """For a header as manuals write it: capitals are the short form, [...] is optional, # is a number."""
    pattern = re.sub(r"([A-Z_*]+)([a-z]+)", lambda m: f"{m[1]}(?:{m[2]})~", header.replace("?", "@"))
    for written, meaning in {"[": "(?:", "]": ")?", "*": r"\*", "#": r"(\d*)", "@": r"\?", "~": "?"}.items():
        pattern = pattern.replace(written, meaning)
    return re.compile(f":?{pattern}", re.IGNORECASE)


def command(header: str) -> Callable[[F], F]:
    """Marks a handler. It gets the header's numbers, then the arguments."""

    def mark(handler: F) -> F:
        vars(handler)["header"] = header
        return handler

    return mark


def number(low: float, high: float, kind: type = float) -> Parser:
    """A parser of a number in this range."""

    def parse(text: str) -> Any:
        try:
            value = float(text)
        except ValueError:
            raise ScpiError(-104, "Data type error") from None
        if not low <= value <= high:  # NaN too
            raise ScpiError(-222, "Data out of range")
        return kind(value)

    return parse


def choice(*words: str) -> Parser:
    """A parser of one of these words. It gives the short form, which is what a query answers."""

    def parse(text: str) -> str:
        for word in words:
            if header_pattern(word).fullmatch(text):
                return re.sub("[a-z]", "", word)
        raise ScpiError(-224, "Illegal parameter value")

    return parse


def switch(text: str) -> int:
    return int(choice("ON", "OFF", "1", "0")(text) in ("ON", "1"))


class ScpiTwin:
    """A SCPI instrument. A subclass lists its `settings` and `queries`, and marks each other `command`."""

    identity: ClassVar[str]
    channels: ClassVar[int] = 1
    settings: ClassVar[Settings]
    """By name: the header, the parser of its value, and the value after a reset."""

    def __init__(self) -> None:
        self.errors: list[str] = []
        self.received: list[str] = []
        self._restarted = False
        self._routes: dict[str, Callable[[list[Any]], Any]] = {}
        self._values: dict[tuple[str, int], Any] = {}
        members = (getattr(self, name) for name in dir(type(self)))
        self._handlers = [(member.header, member) for member in members if hasattr(member, "header")]
        self._handlers += ({"*IDN?": lambda: self.identity, "*OPC?": lambda: 1} | self.queries()).items()

    def queries(self) -> dict[str, Callable[[], object]]:
        """By header, what answers each query that has no arguments and is no setting."""
        return {"SYSTem:ERRor:ALL?": self.take_errors}

    def value(self, name: str, channel: int = 1) -> Any:
        return self._values.get((name, channel), self.settings[name][2])

    def store(self, name: str, value: Any, channel: int = 1) -> None:
        self._values[name, channel] = value

    def execute(self, message: str, block: bytes | None = None) -> bytes | None:
        """The reply to one command, if it has one. As on an instrument, a query that fails gets none."""
        header, _, rest = message.strip().partition(" ")
        self.received.append(message.strip())
        del self.received[:-1000]
        try:
            arguments = _arguments(rest)
            if header not in self._routes:
                self._routes[header] = self._route(header)
            reply = self._routes[header](arguments if block is None else [*arguments[:-1], block])
        except ScpiError as error:
            self.errors.append(f'{str(error)[:-1]}; {header}"')
            return None
        return reply if reply is None or isinstance(reply, bytes) else str(reply).encode("latin-1")

    def restart(self) -> None:
        """As after a cut in the power."""
        self._values, self.errors, self._restarted = {}, [], True

    def _route(self, header: str) -> Callable[[list[Any]], Any]:
        """What takes the arguments of this header."""
        for written, handler in self._handlers:
            if match := header_pattern(written).fullmatch(header):
                bound = partial(handler, *(int(suffix or 1) for suffix in match.groups()))
                return partial(_call, bound, len(signature(bound).parameters))
        for name, (written, _, _) in self.settings.items():
            if match := header_pattern(written).fullmatch(header.removesuffix("?")):
                channel = self.checked_channel(int(next(iter(match.groups()), "") or 1))
                if header.endswith("?"):
                    return partial(_call, partial(self.value, name, channel), 0)
                return partial(_call, partial(self._parse_and_store, name, channel), 1)
        raise ScpiError(-113, "Undefined header")

    def _parse_and_store(self, name: str, channel: int, text: str) -> None:
        self.store(name, self.settings[name][1](text), channel)

    def checked_channel(self, channel: int) -> int:
        if not 1 <= channel <= self.channels:
            raise ScpiError(-114, "Header suffix out of range")
        return channel

    def take_errors(self) -> str:
        taken, self.errors = self.errors, []
        return ",".join(taken) or '0,"No error"'

    @command("*CLS")
    def _clear_status(self) -> None:
        self.errors, self._restarted = [], False

    @command("*ESR?")
    def _event_status(self) -> int:
        restarted, self._restarted = self._restarted, False
        return (_POWER_ON if restarted else 0) | (_EXECUTION_ERROR if self.errors else 0)


def _arguments(text: str) -> list[Any]:
    try:
        return [cell.strip() for cell in next(csv.reader([text], skipinitialspace=True), [])]
    except csv.Error:
        raise ScpiError(-102, "Syntax error") from None


def _call(handler: Callable[..., Any], wanted: int, arguments: list[Any]) -> Any:
    if len(arguments) != wanted:
        raise ScpiError(-109, "Missing parameter or parameter not allowed")
    return handler(*arguments)
