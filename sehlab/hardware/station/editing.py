"""Changes some values of a YAML file, and leaves every other byte as it is."""

import json
import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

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
_Tree = dict[str, Any]
"""New entries: by each key a literal, or further entries."""


@dataclass(frozen=True)
class YamlFile:
    """The exact text of a YAML file, which can be edited and saved in its own encoding."""

    path: Path
    text: str
    """With its own line ends and byte-order mark."""
    encoding: str
    added: tuple[str, ...] = field(default=(), compare=False)
    """The pieces of text with which the edit that made this copy added keys."""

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
        return self._leaves.get(folded(keys))

    def has(self, keys: Keys) -> bool:
        """Whether these keys are written in the file, even with no value."""
        return folded(keys) in self._entries

    def written(self, keys: Keys) -> str:
        """That value as the file spells it, or an empty text if it is not written there."""
        if (found := self._entries.get(folded(keys))) is None:
            return ""
        return self.text[found.value.start_mark.index : found.value.end_mark.index]

    def with_values(self, literals: Mapping[tuple[str, ...], str]) -> Self:
        """A copy in which these keys have these values. It is refused if any other value would change."""
        with suppress(YAMLError, InputError):
            wanted = self._leaves | {folded(keys): parse_yaml(each, "") for keys, each in literals.items()}
            edited = self._spliced(literals)
            if edited._leaves == {keys: value for keys, value in wanted.items() if value is not None}:
                return edited
        for half in (list(literals)[::2], list(literals)[1::2]) if len(literals) > 1 else ():
            self.with_values({keys: literals[keys] for keys in half})  # names the keys that are at fault
        raise InputError(
            f"{self.path}: cannot change {'.'.join(next(iter(literals)))} alone. "
            "Write it there as a plain value, and share it through no anchor or alias."
        )

    def without(self, added: Iterable[str], every_keys: Collection[Keys]) -> Self | None:
        """A copy without the text that an edit `added`, if that takes these keys away, and no others."""
        text, gone = self.text, set(map(folded, every_keys))
        for piece in added:
            text = text.replace(piece, "")
        with suppress(InputError):
            kept = {keys: value for keys, value in self._leaves.items() if keys not in gone}
            if (edited := replace(self, text=text, added=()))._leaves == kept:
                return edited
        return None

    def save(self) -> None:
        """Write the file. A crash leaves the old text or the new one."""
        with replacing(self.path) as draft:
            draft.write_bytes(self.text.encode(self.encoding))

    @cached_property
    def _leaves(self) -> dict[tuple[str, ...], Any]:
        tree = parse_yaml(with_unix_line_ends(self.text).removeprefix(_BOM), str(self.path))
        return {folded(keys): value for keys, value in leaves(tree) if value is not None}

    @cached_property
    def _entries(self) -> "dict[tuple[str, ...], _Entry]":
        """The nodes of the file, by their folded keys."""
        _ = self._leaves  # parsing refuses aliases that have no end
        with warnings.catch_warnings(action="ignore"):
            # One blank for another keeps every position.
            blanks = self.text.translate({9: " ", 0xA0: " ", 0x1A: " "})
            return dict(_entries_from(_Entry(None, YAML(typ="safe", pure=True).compose(blanks), False), ()))

    def _spliced(self, literals: Mapping[tuple[str, ...], str]) -> Self:
        """The copy, unchecked. Keys that are missing are added below the last one that the file has."""
        edits, missing = [], defaultdict[tuple[str, ...], _Tree](dict)
        for keys, literal in literals.items():
            depth = max((n for n in range(len(keys) + 1) if folded(keys[:n]) in self._entries), default=0)
            tree = missing[folded(keys[:depth])] if depth < len(keys) else None
            if tree is None:
                edits.append(_replacement(self.text, self._entries[folded(keys)], literal))
                continue
            for key in keys[depth:-1]:
                tree = tree.setdefault(key, {})
            tree[keys[-1]] = literal
        additions = [
            _addition(self.text, self._entries[keys], tree)
            for keys, tree in missing.items()
            if keys in self._entries
        ]
        pieces, done = [], 0
        for start, end, new in sorted(edits + additions):
            pieces += [self.text[done:start], new]
            done = end
        added = tuple(new for start, end, new in edits + additions if start == end)
        return replace(self, text="".join([*pieces, self.text[done:]]), added=added)


class _Entry(NamedTuple):
    key: Any
    value: Any
    in_braces: bool


def folded(keys: Keys) -> tuple[str, ...]:
    """Keys in a form that can be compared. Only the names of instruments keep their letter case."""
    return tuple(str(key) if depth == 1 else str(key).casefold() for depth, key in enumerate(keys))


def _entries_from(entry: _Entry, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], _Entry]]:
    yield keys, entry
    for key, value in reversed(entry.value.value) if isinstance(entry.value, MappingNode) else ():
        inner = _Entry(key, value, bool(entry.value.flow_style))
        yield from _entries_from(inner, folded([*keys, key.value]))


def _is_empty(node: Any) -> bool:
    return isinstance(node, ScalarNode) and node.value == "" and not node.style


def _replacement(text: str, entry: _Entry, literal: str) -> tuple[int, int, str]:
    """Where the entry's value starts and ends, and the text to put there."""
    if _is_empty(entry.value):
        colon = text.index(":", entry.key.end_mark.index) + 1
        return colon, colon, f" {literal}"
    return entry.value.start_mark.index, entry.value.end_mark.index, literal


def _addition(text: str, entry: _Entry, tree: _Tree) -> tuple[int, int, str]:
    """The same for new first entries below this one, which get a line each unless they are in braces."""
    node = entry.value
    if isinstance(node, MappingNode) and node.flow_style:
        at = text.index("{", node.start_mark.index) + 1
        return at, at, _in_braces(tree)[1:-1] + (", " if node.value else "")
    if not isinstance(node, MappingNode) and (entry.in_braces or not _is_empty(node)):
        return _replacement(text, entry, _in_braces(tree))
    newline = next(end for end in ("\r\n", "\r", "\n") if end in text or end == "\n")
    start = (node.value[0][0] if isinstance(node, MappingNode) else entry.key).start_mark
    indent = text[start.index - start.column : start.index]
    step = "\t" if "\t" in indent else "  "
    if isinstance(node, MappingNode):
        return start.index, start.index, "".join(line + newline + indent for line in _lines(tree, step))
    at = start.index + len(re.split("[\r\n]", text[start.index :], maxsplit=1)[0])  # after any comment
    return at, at, "".join(newline + indent + step + line for line in _lines(tree, step))


def _in_braces(tree: _Tree) -> str:
    values = (each if isinstance(each, str) else _in_braces(each) for each in tree.values())
    return "{" + ", ".join(f"{_as_key(key)}: {value}" for key, value in zip(tree, values, strict=True)) + "}"


def _lines(tree: _Tree, step: str) -> Iterator[str]:
    for key, value in tree.items():
        yield f"{_as_key(key)}: {value}" if isinstance(value, str) else f"{_as_key(key)}:"
        yield from () if isinstance(value, str) else (step + line for line in _lines(value, step))


def _as_key(key: str) -> str:
    """In quotes, if YAML would read it as anything else."""
    is_plain = re.fullmatch(r"(?!(?i:true|false|null)$)[A-Za-z][\w.-]*|0|[1-9][0-9]*", key, flags=re.ASCII)
    return key if is_plain else json.dumps(key)
