"""A plan as TOML text, with comments. Whatever a user wrote stays inside its quotes."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from labctl.text import printable


def _quoted(text: str) -> str:
    escaped = (c if c.isprintable() else f"\\U{ord(c):08X}" for c in text.replace("\\", "\\\\").replace('"', '\\"'))
    return f'"{"".join(escaped)}"'


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(assignments(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return str(value).lower() if isinstance(value, int | float) else _quoted(str(value))


def assignments(table: Mapping[str, Any]) -> list[str]:
    """Return a line `key = value` for each value that is neither None nor empty."""
    kept = {key: value for key, value in table.items() if value or type(value) in (bool, int)}
    return [f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _quoted(key)} = {_value(v)}" for key, v in kept.items()]


def comment(lines: Iterable[str]) -> list[str]:
    """Return the lines as TOML comments, wrapped, and without control characters."""
    plain = map(printable, lines)
    return [f"# {part}" for line in plain for part in textwrap.wrap(line, 116)]
