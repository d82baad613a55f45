"""Works with the keys of nested mappings from users' files, which may be written in any letter case."""

from collections.abc import Collection, Iterator
from typing import Any, TypeVar

from sehlab.base.errors import InputError
from sehlab.base.settings import Checked

C = TypeVar("C", bound=Checked)


def known_as(written: Any, names: Collection[str]) -> Any:
    """The one name that differs from this only by letter case; failing that, what was written."""
    if not isinstance(written, str) or written in names:
        return written
    matches = {name for name in names if name.casefold() == written.casefold()}
    return matches.pop() if len(matches) == 1 else written


def respelt(values: Any, names: Collection[str], where: str) -> Any:
    """A mapping with its keys spelt as in `names`. Unknown keys stay, for the caller to judge."""
    if not isinstance(values, dict):
        return values
    spellings: dict[object, object] = {}
    for written in values:
        if (first := spellings.setdefault(known_as(written, names), written)) is not written:
            raise duplicate(where, first, written)
    return {key: values[written] for key, written in spellings.items()}


def duplicate(where: str, first: object, second: object) -> InputError:
    """The error for two keys that differ only by letter case."""
    return InputError(
        f"{where.removesuffix(': ')}: duplicate key: {first!r} and {second!r} differ only by letter case"
    )


def parse_section(model: type[C], values: object, where: str) -> C:
    """Validate one section of a file against its model, with its keys in any letter case."""
    return model.parse(respelt(values, model.model_fields, where), where)


def leaves(tree: Any, keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each value in nested mappings, with the keys that lead to it."""
    if isinstance(tree, dict):
        for key, value in tree.items():
            yield from leaves(value, (*keys, key))
    else:
        yield keys, tree
