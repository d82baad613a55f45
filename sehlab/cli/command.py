"""Turns a function and a list of flags into a command.

A command gets only the flags that were given, each under the name of the Python keyword that it stands for.
Every default therefore lives in the public function that the command calls.
"""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from inspect import Parameter, Signature
from typing import Any

import typer

from sehlab.base import InputError, SehlabError, quoted
from sehlab.cli.output import BAD_INPUT, DONE, FAILURE, Output, say


def flag(
    keyword: str,
    metavar: str,
    text: str,
    *names: str,
    kind: Any = str,
    default: str = "",
    panel: str | None = None,
    required: bool = False,
) -> Parameter:
    """An option, which is named after its keyword by default. `default` is only what the help shows."""
    names = names or (f"--{keyword.replace('_', '-')}",)
    details: dict[str, Any] = {"metavar": metavar or None, "help": text, "show_default": default or False}
    option = typer.Option(... if required else None, *names, rich_help_panel=panel, **details)
    return _parameter(keyword, option, kind)


def switch(keyword: str, text: str, *names: str, **details: Any) -> Parameter:
    """An option that takes no value."""
    return flag(keyword, "", text, *names, kind=bool, **details)


def argument(
    keyword: str, metavar: str, text: str, kind: Any = str, default: str = "", required: bool = False
) -> Parameter:
    """A positional argument."""
    details: dict[str, Any] = {"metavar": metavar, "help": text, "show_default": default or False}
    return _parameter(keyword, typer.Argument(... if required else None, **details), kind)


def _parameter(keyword: str, declared: Any, kind: Any) -> Parameter:
    annotation = kind if declared.default is ... else kind | None
    return Parameter(keyword, Parameter.KEYWORD_ONLY, default=declared, annotation=annotation)


_JSON = switch("as_json", "Print one JSON object, and nothing else, on stdout.", "--json")


def command(*flags: Parameter) -> Callable[[Callable[..., int | None]], Callable[..., None]]:
    """Give a function of `(output, **given)` these flags and `--json`.

    The function may return an exit status. Our errors become one too.
    """

    def decorate(function: Callable[..., int | None]) -> Callable[..., None]:
        def invoke(as_json: bool | None, **values: Any) -> None:
            output = Output(bool(as_json))
            given = {key: value for key, value in values.items() if value not in (None, [])}
            try:
                with redirect_stdout(sys.stderr):  # keeps drivers' chatter out of the output
                    raise typer.Exit(function(output, **given) or DONE)
            except SehlabError as error:
                message = "\n".join([str(error), *getattr(error, "__notes__", ())])
                say(f"Error: {message}")
                output.show({"error": message}, None)
                raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILURE) from None

        # Typer reads a command's name, help and flags from these.
        invoke.__name__, invoke.__doc__ = function.__name__, function.__doc__
        invoke.__signature__ = Signature([*flags, _JSON])  # type: ignore[attr-defined]
        invoke.__annotations__ = {each.name: each.annotation for each in (*flags, _JSON)}
        return invoke

    return decorate


def assignments(given: list[str], usage: str) -> dict[str, str]:
    """The keys and values of a repeated flag such as `--set KEY=VALUE`. `usage` says how it is written."""
    pairs = {}
    for assignment in given:
        key, _, value = (part.strip() for part in assignment.partition("="))
        if not (key and value):
            raise InputError(f"{usage}, got {quoted(assignment)}")
        pairs[key] = value
    return pairs
