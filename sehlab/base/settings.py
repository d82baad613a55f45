"""Validates every setting with pydantic: those of instruments and files, and the keywords of dataclasses."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, field, fields
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    create_model,
)
from pydantic.fields import FieldInfo

from sehlab.base.errors import InputError, choices_hint
from sehlab.base.units import checked_count, parse_quantity, quoted

T = TypeVar("T", bound=str)


@dataclass(frozen=True)
class _FromText:
    """Lets a field of floats take text such as "2.5 us", and a field of ints take 1e6."""

    unit: str
    least_count: int

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        if source in (int, int | None):
            return BeforeValidator(self._count).__get_pydantic_core_schema__(source, handler)
        if source in (float, float | None):
            parse = _optional(partial(parse_quantity, unit=self.unit), takes_none=source is not float)
            return BeforeValidator(parse).__get_pydantic_core_schema__(source, handler)
        return handler(source)

    def _count(self, value: object, info: ValidationInfo) -> int | None:
        return None if value is None else checked_count(str(info.field_name), value, low=self.least_count)


def setting(default: Any, label: str, unit: str = "", **limits: float) -> Any:
    """Declare a field of a `Checked` model. A number may then be given as text, such as "2.5 us".

    Args:
        default: The value if none is given, or `...` if one is required.
        label: What it is, for messages and for an instrument's QCoDeS parameter.
        unit: The unit of a number.
        **limits: pydantic's `ge`, `gt` and `le`.

    Example:
        >>> from sehlab.hardware import Checked, setting
        >>> class Settings(Checked):
        ...     reset_time: float = setting(200e-6, "Wait before each shot", "s", gt=0)
        >>> Settings.parse({"reset_time": "0.5 ms"}, "qubit").reset_time
        0.0005
    """
    extra: dict[str, Any] = limits
    info = Field(default, description=label, json_schema_extra={"unit": unit}, **extra)
    info.metadata.append(_FromText(unit, int(min(limits.get("ge", 0), 1))))
    return info


def keyword(
    default: Any = MISSING,
    unit: str = "",
    *,
    parse: Callable[[Any], object] | None = None,
    repr: bool = True,
    keep_infinity: bool = False,
    **limits: float,
) -> Any:
    """Declare a field of a `Keywords` dataclass, as `setting` does for a model.

    `parse` checks and converts a value that is no plain number. Infinity becomes None, unless it is kept.
    """
    rules = {"unit": unit, "limits": limits, "parse": parse, "keep_infinity": keep_infinity}
    return field(default=default, repr=repr, metadata=rules)


def one_of(name: str, choices: Iterable[T]) -> Callable[[object], T]:
    """A `parse` for a keyword that has these choices."""

    def parse(given: object) -> T:
        for choice in choices:
            if choice == given:
                return choice
        raise InputError(f"unknown {name} {given!r}. {choices_hint(given, choices)}")

    return parse


def user_path(given: object) -> Path:
    """A path with its ~ expanded, or an InputError if no system could open it."""
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    try:
        if isinstance(text, str) and b"\0" not in os.fsencode(text):
            path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path's own fails on "~$model.csv")
            with suppress(FileNotFoundError, NotADirectoryError):
                path.stat()
            return path
    except (OSError, ValueError) as error:
        raise InputError(f"{quoted(text)}: {getattr(error, 'strerror', 'not a path')}") from None
    raise InputError(f"expected the path of a file, got {quoted(given)}")


def located(path: Path, info: ValidationInfo) -> Path:
    """A path from a station file is relative to that file, and any other to the current folder."""
    return (Path((info.context or {}).get("folder", "")) / user_path(path)).absolute()


Hertz = Annotated[float, _FromText("Hz", 0)]
Number = Annotated[float, _FromText("", 0)]


class Checked(BaseModel):
    """A frozen model that rejects unknown keys, and says what would be valid.

    Example:
        >>> from sehlab.hardware import Checked, setting
        >>> class Settings(Checked):
        ...     channel: int = setting(1, "Output of the drive", ge=1, le=4)
        >>> Settings(channel="2").channel
        2
    """

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    @classmethod
    def parse(cls, values: object, where: str, context: Mapping[str, Any] | None = None) -> Self:
        """Validate, and raise an InputError with a line for each fault under `where`."""
        try:
            return cls.model_validate(values, context=dict(context or {}))
        except ValidationError as error:
            faults = [cls._explain(fault, where) for fault in error.errors()]
            raise InputError("\n".join(faults)) from None

    @classmethod
    def _explain(cls, fault: Mapping[str, Any], where: str) -> str:
        location = [str(part) for part in fault["loc"]]
        key = ".".join([where, *location]).replace(": .", ": ").removesuffix(": ").removeprefix(".")
        given = quoted(fault["input"])
        match fault["type"]:
            case "extra_forbidden" | "invalid_key":
                return f"{key}: unknown key. {choices_hint(location[-1], cls.model_fields)}"
            case "missing":
                meaning = cls.model_fields[location[0]].description
                return f"{key}: this key is required{f' ({meaning})' if meaning else ''}"
            case "value_error":
                problem = str(fault["ctx"]["error"])
                return problem if not where and key in problem else f"{key}: {problem}"
            case "model_type" | "dict_type":
                return f"{key}: expected keys with values, got {given}"
            case "greater_than" | "greater_than_equal" | "less_than_equal":
                valid = _valid_range(cls.model_fields[location[0]], as_span=not where)
                return f"{key}{':' if where else ''} must be {valid}, got {given}"
        return f"{key}: {fault['msg']}, got {given}"


class Keywords:
    """The base of a frozen dataclass whose fields, declared with `keyword`, are checked as it is made."""

    def __post_init__(self) -> None:
        for name, value in checked_keywords(fields(self), vars(self)).items():  # type: ignore[arg-type]
            object.__setattr__(self, name, value)
        self._check_together()

    def _check_together(self) -> None:
        """Raise InputError if fields that are each valid do not go together."""


def checked_keywords(specs: Iterable[Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """The checked values of those dataclass fields that are declared with `keyword`, or as bool."""
    model, endless = _model_of(tuple(specs))
    parsed = model.parse({name: values[name] for name in model.model_fields}, "")
    return {name: None if name in endless and value == math.inf else value for name, value in parsed}


@cache
def _model_of(specs: tuple[Any, ...]) -> tuple[type[Checked], set[str]]:
    """The model of these fields, and the names of those in which infinity stands for None."""
    declared: dict[str, Any] = {}
    endless = set()
    for spec in specs:
        rules = spec.metadata
        if parse := rules.get("parse") or (_truth_value if spec.type is bool else None):
            validator = PlainValidator(_optional(parse, takes_none=spec.default is None))
            declared[spec.name] = Annotated[Any, validator], ...
        elif "limits" in rules:
            declared[spec.name] = spec.type, setting(..., "", rules["unit"], **rules["limits"])
            endless |= set() if rules["keep_infinity"] else {spec.name}
    return create_model("Keywords", __base__=Checked, **declared), endless


def _optional(parse: Callable[[Any], object], takes_none: bool) -> Callable[[Any], object]:
    return lambda value: None if value is None and takes_none else parse(value)


def _truth_value(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"must be True or False, got {quoted(value)}")
    return value


def unit_of(field: FieldInfo) -> str:
    return str(field.json_schema_extra["unit"]) if isinstance(field.json_schema_extra, dict) else ""


def _valid_range(field: FieldInfo, as_span: bool) -> str:
    words = {"gt": "above", "ge": "at least", "le": "at most"}
    limits = {name: getattr(rule, name) for name in words for rule in field.metadata if hasattr(rule, name)}
    if as_span and limits.keys() == {"ge", "le"}:
        return f"from {limits['ge']:.12g} to {limits['le']:.12g} {unit_of(field)}".strip()
    parts = [f"{words[name]} {limit:.12g}" for name, limit in limits.items()]
    return f"{' and '.join(parts)} {unit_of(field)}".strip()
