"""Turns a function and a list of flags into a command.

A command gets only the flags that were given, each under the name of the Python keyword that it stands for.
Every default therefore lives in the public function that the command calls.
"""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from inspect import Parameter, Signature
from typing import Any, get_origin

import typer

from sehlab.base import InputError, SehlabError, quoted
from sehlab.base.encoding import legible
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
    once: bool = False,
) -> Parameter:
    """An option, which is named after its keyword by default. `default` is only what the help shows.

    If one that takes a single value is given several, the last counts, with a warning. With `once` that is
    refused, since the user may expect all of them to count.
    """
    names = names or (f"--{keyword.replace('_', '-')}",)
    details: dict[str, Any] = {"metavar": metavar or None, "show_default": default or False}
    option = typer.Option(
        ... if required else None, *names, help=legible(text), rich_help_panel=panel, **details
    )
    if get_origin(kind) is list or (kind is bool and "/" not in names[0]):
        return _parameter(keyword, option, kind)
    option.repeats = "refused" if once else "last"
    return _parameter(keyword, option, list[kind])  # or Typer would keep the last value in silence


def switch(keyword: str, text: str, *names: str, **details: Any) -> Parameter:
    """An option that takes no value."""
    return flag(keyword, " ", text, *names, kind=bool, **details)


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
            try:
                present = [each for each in flags if values[each.name] not in (None, [], ())]
                given = {each.name: _value_of(each, values[each.name]) for each in present}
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


def _value_of(declared: Parameter, given: Any) -> Any:
    if not (repeats := getattr(declared.default, "repeats", None)):
        return given
    name = declared.default.param_decls[0]
    if repeats == "refused" and len(set(given)) > 1:
        raise InputError(f"{name} takes one value here, and got {' and '.join(map(quoted, given))}")
    if isinstance(given[-1], bool):
        _last_of(name, [name.split("/")[not each] for each in given])
        return given[-1]
    return _last_of(name, given)


def _last_of(name: str, values: list[Any]) -> Any:
    """A script may override a flag by giving it again, but no value is dropped in silence."""
    if dropped := [str(each) for each in dict.fromkeys(values) if each != values[-1]]:
        say(f"Warning: {name} is given more than once. {values[-1]} counts, and not {' or '.join(dropped)}.")
    return values[-1]


def assignments(given: list[str], usage: str) -> dict[str, str]:
    """The keys and values of a repeated flag such as `--set KEY=VALUE`. `usage` says how it is written."""
    values: dict[str, list[str]] = {}
    for assignment in given:
        key, _, value = (part.strip() for part in assignment.partition("="))
        if not (key and value):
            raise InputError(f"{usage}, got {quoted(assignment)}")
        values.setdefault(key, []).append(value)
    return {key: _last_of(key, each) for key, each in values.items()}
