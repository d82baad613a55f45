"""Pydantic models whose errors name the key and the valid choices."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo
from pydantic.fields import FieldInfo

from sehlab.base.errors import InputError, choices_hint
from sehlab.base.units import checked_count, parse_quantity, quoted


def in_units(unit: str) -> BeforeValidator:
    """Lets a pydantic field take text such as "2.5 us"."""
    return BeforeValidator(lambda value: None if value is None else parse_quantity(value, unit))


def setting(default: Any, label: str, unit: str = "", **limits: float) -> Any:
    """A field whose label and unit go to its QCoDeS parameter. `limits` are pydantic's ge, gt and le."""
    extra: dict[str, Any] = limits
    return Field(default, description=label, json_schema_extra={"unit": unit}, **extra)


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


WHOLE_NUMBER = BeforeValidator(lambda value: None if value is None else checked_count("the value", value))

Hertz = Annotated[float, in_units("Hz")]
Seconds = Annotated[float, in_units("s")]
OptionalSeconds = Annotated[float | None, in_units("s")]
Number = Annotated[float, in_units("")]
Count = Annotated[int, WHOLE_NUMBER]


class Checked(BaseModel):
    """A frozen model that rejects unknown keys, and says what would be valid."""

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
        key = ".".join([where, *location]).replace(": .", ": ").removesuffix(": ")
        given = quoted(fault["input"])
        match fault["type"]:
            case "extra_forbidden" | "invalid_key":
                return f"{key}: unknown key. {choices_hint(location[-1], cls.model_fields)}"
            case "missing":
                meaning = cls.model_fields[location[0]].description
                return f"{key}: this key is required{f' ({meaning})' if meaning else ''}"
            case "value_error":
                return f"{key}: {fault['ctx']['error']}"
            case "model_type" | "dict_type":
                return f"{key}: expected keys with values, got {given}"
            case "greater_than" | "greater_than_equal" | "less_than_equal":
                return f"{key}: must be {_valid_range(cls.model_fields[location[0]])}, got {given}"
        return f"{key}: {fault['msg']}, got {given}"


def unit_of(field: FieldInfo) -> str:
    return str(field.json_schema_extra["unit"]) if isinstance(field.json_schema_extra, dict) else ""


def _valid_range(field: FieldInfo) -> str:
    words = {"gt": "above", "ge": "at least", "le": "at most"}
    limits = [
        f"{word} {getattr(rule, name):g}"
        for name, word in words.items()
        for rule in field.metadata
        if hasattr(rule, name)
    ]
    return f"{' and '.join(limits)} {unit_of(field)}".strip()
