"""Parses YAML 1.2 as people save it, within limits on its size.

1e6 is a number, and a repeated key is an error.
"""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.composer import Composer
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.events import AliasEvent
from ruamel.yaml.nodes import MappingNode, ScalarNode, SequenceNode

from sehlab.base.errors import InputError
from sehlab.base.textfile import read_text
from sehlab.base.units import quoted

MOST_BYTES = 10_000_000
MOST_LEVELS = 50
_MOST_DIGITS = 400  # more than any float has, and fewer than Python refuses to print
_TAB_WIDTHS = (2, 4, 8)
_TAG = "tag:yaml.org,2002:"


class BeyondLimitError(InputError):
    """The YAML may be valid, but it is too large to follow."""


def parse_yaml(text: str, where: str) -> Any:
    """The content of a YAML text. `where` names its source in messages."""
    if len(text) > MOST_BYTES:
        raise BeyondLimitError(f"{where}: longer than the limit of {MOST_BYTES:,} characters")
    if "\xa0" in text:  # as pasted from a web page
        text = re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+", lambda blanks: " " * len(blanks[0]), text)
    try:
        return _parse(text, where)
    except InputError as error:
        if "\t" not in text or isinstance(error, BeyondLimitError):
            raise
    return _parse_with_tabs(text, where)


def _parse_with_tabs(text: str, where: str) -> Any:
    """YAML has no tabs, and editors differ on their width. That matters only if spaces indent lines too."""
    has_both = re.search(r"(?m)^ *\t[ \t]*[^\s#]", text) and re.search(r"(?m)^ [ \t]*[^\s#]", text)
    readings = []
    for width in _TAB_WIDTHS if has_both else ():
        with suppress(InputError):
            readings.append(_parse(text.expandtabs(width), where))
    if len(set(map(repr, readings))) > 1:
        raise InputError(
            f"{where}: tabs and spaces both indent this file, and its meaning depends on the width of a tab. "
            "Indent with spaces."
        )
    return readings[0] if readings else _parse(text.expandtabs(4), where)


def _parse(text: str, where: str) -> Any:
    yaml = YAML(typ="safe", pure=True)
    yaml.Composer = _BoundedComposer
    try:
        with warnings.catch_warnings(action="ignore"):  # of valid YAML, such as an anchor that is used again
            root = yaml.compose(text)
            return None if root is None else _Values(yaml.constructor).of(root)
    except InputError as error:
        raise type(error)(f"{where}, {error}") from None
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{where}{line}: not valid YAML: {error.problem}") from None
    except Exception as error:  # ruamel lets many kinds through, such as a KeyError for "!!bool x"
        raise InputError(f"{where}: not valid YAML: {error}") from None


def _line(marked: Any) -> str:
    return f"line {marked.start_mark.line + 1}"


class _BoundedComposer(Composer):
    """Measures the document as it would be with its aliases written out, without writing them out."""

    def __init__(self, loader: Any = None) -> None:
        super().__init__(loader)
        self._size = self._level = self._deepest = 0
        self._extents: dict[object, tuple[int, int]] = {}
        """The size and the levels of each finished node that has an anchor."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.parser.peek_event()
        if isinstance(event, AliasEvent):
            node = super().compose_node(parent, index)
            if node not in self._extents:
                raise BeyondLimitError(f"{_line(event)}: the alias *{event.anchor} contains itself")
            self._grow(event, *self._extents[node])
            return node
        size, deepest, self._deepest = self._size, self._deepest, 0
        self._grow(event, max(len(getattr(event, "value", "")), 1), 1)
        self._level += 1
        node = super().compose_node(parent, index)
        self._level -= 1
        if event.anchor is not None:
            self._extents[node] = self._size - size, self._deepest - self._level
        self._deepest = max(self._deepest, deepest)
        return node

    def _grow(self, event: Any, size: int, levels: int) -> None:
        self._size += size
        self._deepest = max(self._deepest, self._level + levels)
        if self._deepest > MOST_LEVELS:
            raise BeyondLimitError(f"{_line(event)}: nested deeper than the limit of {MOST_LEVELS} levels")
        if self._size > MOST_BYTES:
            raise BeyondLimitError(
                f"{_line(event)}: with its aliases written out, this is longer than the limit of "
                f"{MOST_BYTES:,} characters"
            )


class _Values:
    """Builds lists and mappings itself, since ruamel overlooks a repeated key beside a merge."""

    def __init__(self, constructor: Any) -> None:
        self._constructor = constructor
        self._built: dict[object, Any] = {}

    def of(self, node: Any) -> Any:
        if node not in self._built:
            self._built[node] = self._build(node)
        return self._built[node]

    def _build(self, node: Any) -> Any:
        tag = node.tag.removeprefix(_TAG)
        if isinstance(node, MappingNode) and tag == "map":
            return self._mapping(node)
        if isinstance(node, SequenceNode) and tag == "seq":
            return [self.of(item) for item in node.value]
        if tag == "int" and len(node.value) > _MOST_DIGITS:
            raise BeyondLimitError(f"{_line(node)}: a number of over {_MOST_DIGITS} digits")
        return self._constructor.construct_object(node, deep=True)

    def _mapping(self, node: Any) -> dict[Any, Any]:
        own: dict[Any, Any] = {}
        merge = None
        for key_node, value_node in _with_decimal_commas_rejoined(node):
            if not isinstance(key_node, ScalarNode):
                raise InputError(f"{_line(key_node)}: a key cannot be a list or a mapping")
            is_merge = key_node.tag == f"{_TAG}merge"
            key = "<<" if is_merge else self.of(key_node)
            if merge is not None if is_merge else key in own:
                raise InputError(f"{_line(key_node)}: not valid YAML: found duplicate key {quoted(key)}")
            if is_merge:
                merge = value_node
            else:
                own[key] = self.of(value_node)
        return own if merge is None else self._merged(merge, _line(node)) | own

    def _merged(self, node: Any, line: str) -> dict[Any, Any]:
        """As YAML defines it, the first of several mappings wins."""
        merged: dict[Any, Any] = {}
        for source in reversed(self.of(node)) if isinstance(node, SequenceNode) else [self.of(node)]:
            if not isinstance(source, dict):
                raise InputError(f"{line}: not valid YAML: << merges mappings, and got {quoted(source)}")
            merged |= source
        return merged


def _with_decimal_commas_rejoined(mapping: Any) -> list[tuple[Any, Any]]:
    """To YAML, {t2: 2,5 us} has t2: 2, and a key "5 us" with no value."""
    pairs: list[tuple[Any, Any]] = []
    for key, value in mapping.value:
        whole = pairs[-1][1] if pairs and mapping.flow_style and value.value == "" else None
        if (
            isinstance(whole, ScalarNode)
            and isinstance(key, ScalarNode)
            and key.value[:1].isdigit()
            and key.start_mark.index == whole.end_mark.index + 1
        ):
            joined = ScalarNode(f"{_TAG}str", f"{whole.value},{key.value}", whole.start_mark, key.end_mark)
            pairs[-1] = pairs[-1][0], joined
        else:
            pairs.append((key, value))
    return pairs


def read_source(path: Path) -> str:
    """The text of a station, model or terms file."""
    return read_text(path, max_bytes=MOST_BYTES)


def read_yaml(path: Path) -> Any:
    """The content of a YAML file."""
    return parse_yaml(read_source(path), str(path))


def parse_value(text: str) -> Any:
    """A number, truth value, null or list as YAML reads it; anything else, such as a path, as it is."""
    try:
        value = parse_yaml(text, "--set")
    except BeyondLimitError:
        raise
    except InputError:
        return text
    return value if "#" not in text and isinstance(value, int | float | list | None) else text
