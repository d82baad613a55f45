"""Changes one value of a YAML file, and leaves every other byte as it is."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, ScalarNode

from sehlab.base import InputError
from sehlab.base.files import replacing
from sehlab.base.keys import leaves
from sehlab.base.textfile import with_unix_line_ends
from sehlab.base.yaml_text import parse_yaml, read_source

_BOM = "\ufeff"
Keys = Sequence[str]


@dataclass(frozen=True)
class YamlFile:
    """The exact text of a YAML file, which can be edited and saved in its own encoding."""

    path: Path
    text: str
    """With its own line ends and byte-order mark."""
    encoding: str

    @classmethod
    def read(cls, path: Path) -> Self:
        understood, raw = read_source(path), path.read_bytes()
        for encoding in ("utf-8", "cp1252", "utf-16-le", "utf-16-be"):
            with suppress(UnicodeDecodeError):
                if with_unix_line_ends(text := raw.decode(encoding)).removeprefix(_BOM) == understood:
                    return cls(path, text, encoding)
        raise InputError(f"{path} cannot be edited in its encoding. Save it as UTF-8.")

    def value(self, keys: Keys) -> Any:
        """The value under these keys, in any letter case, or None."""
        return self._leaves().get(_folded(keys))

    def written(self, keys: Keys) -> str:
        """That value as the file spells it, or an empty text if it is not written there."""
        text = self.text.removeprefix(_BOM)
        _, node, left = _descend(text, keys)
        return "" if left else text[node.start_mark.index : node.end_mark.index]

    def with_value(self, keys: Keys, literal: str) -> Self:
        """A copy in which these keys have this value. It is refused if any other value would change."""
        with suppress(YAMLError, InputError):
            edited = type(self)(self.path, _spliced(self.text, keys, literal), self.encoding)
            if edited._leaves() == self._leaves() | {_folded(keys): parse_yaml(literal, "")}:
                return edited
        raise InputError(
            f"{self.path}: cannot change {'.'.join(keys)} alone. "
            "Write it there as a plain value, and share it through no anchor or alias."
        )

    def save(self) -> None:
        """Write the file. A crash leaves the old text or the new one."""
        with replacing(self.path) as draft:
            draft.write_bytes(self.text.encode(self.encoding))

    def _leaves(self) -> dict[tuple[str, ...], Any]:
        tree = parse_yaml(with_unix_line_ends(self.text).removeprefix(_BOM), str(self.path))
        return {_folded(keys): value for keys, value in leaves(tree) if value is not None}


def _folded(keys: Keys) -> tuple[str, ...]:
    """Keys in a form that can be compared. Only the names of instruments keep their letter case."""
    return tuple(str(key) if depth == 1 else str(key).casefold() for depth, key in enumerate(keys))


def _descend(text: str, keys: Keys) -> tuple[Any, Any, Keys]:
    """The last key and node that the file has on this path, and the keys that are left."""
    with warnings.catch_warnings(action="ignore"):
        # One blank for another keeps every position.
        key, node = None, YAML(typ="safe", pure=True).compose(text.translate({9: " ", 0xA0: " ", 0x1A: " "}))
    for depth in range(len(keys)):
        pairs = node.value if isinstance(node, MappingNode) else []
        wanted = _folded(keys[: depth + 1])
        if not (found := [pair for pair in pairs if _folded([*keys[:depth], pair[0].value]) == wanted]):
            return key, node, keys[depth:]
        key, node = found[0]
    return key, node, []


def _spliced(text: str, keys: Keys, literal: str) -> str:
    """The text with `literal` as the value of these keys, which are added if they are missing."""
    if text.startswith(_BOM):
        return _BOM + _spliced(text[1:], keys, literal)
    key, node, left = _descend(text, keys)
    if isinstance(node, MappingNode) and left:
        return _inserted(text, node, f"{left[0]}: {_nested(left[1:], literal)}")
    if not isinstance(node, ScalarNode):
        return text
    if node.value == "" and not node.style:
        colon = text.index(":", key.end_mark.index) + 1
        return f"{text[:colon]} {_nested(left, literal)}{text[colon:]}"
    return text[: node.start_mark.index] + _nested(left, literal) + text[node.end_mark.index :]


def _nested(keys: Keys, literal: str) -> str:
    return f"{{{keys[0]}: {_nested(keys[1:], literal)}}}" if keys else literal


def _inserted(text: str, mapping: Any, entry: str) -> str:
    """The text with a new first entry in this mapping."""
    if mapping.flow_style:
        at = text.index("{", mapping.start_mark.index) + 1
        return text[:at] + (f"{entry}, " if mapping.value else entry) + text[at:]
    first = mapping.value[0][0].start_mark
    newline = next(end for end in ("\r\n", "\r", "\n") if end in text or end == "\n")
    return text[: first.index] + entry + newline + text[first.index - first.column :]
