"""Reads TOML into frozen models. Every mistake is reported with its file, key and cause."""

from __future__ import annotations

import difflib
import tomllib
import typing
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from labctl.errors import InputError
from labctl.plan.chambers import chamber_problems, with_common_limits
from labctl.plan.fields import Model
from labctl.plan.lab import Lab
from labctl.plan.plan import Plan
from labctl.quantities import ATMOSPHERE, parse_quantity
from labctl.text import read_text

MAX_BYTES = 1_000_000
_MAX_PROBLEMS_SHOWN = 10
_PLAIN_MESSAGES = {
    "missing": "this key is required",
    "model_type": "expected a table, like { key = value }",
    "dict_type": "expected a table, like { key = value }",
    "tuple_type": "expected a list, like [a, b] or [[name]] tables",
    "string_type": "expected text in quotes",
    "int_type": "expected a whole number, without quotes",
    "bool_type": "expected true or false, without quotes",
}
M = TypeVar("M", bound=Model)


def refuse(source: str, problems: list[str]) -> InputError:
    """Return one error that lists the problems of the file `source`."""
    lines = [f"{source}: {problem}" for problem in dict.fromkeys(problems)]
    more = [f"... and {len(lines) - _MAX_PROBLEMS_SHOWN} more"] if len(lines) > _MAX_PROBLEMS_SHOWN else []
    return InputError("\n".join(lines[:_MAX_PROBLEMS_SHOWN] + more))


def suggestion(name: str, known: typing.Iterable[str]) -> str:
    """Suggest the known name that is nearest to a misspelt one, or list them all."""
    names = sorted(known)
    close = difflib.get_close_matches(name.lower(), names, n=1)
    return f'did you mean "{close[0]}"?' if close else f"known here: {', '.join(names) or 'none'}"


def _models_in(annotation: Any) -> Iterator[type[Model]]:
    if isinstance(annotation, type) and issubclass(annotation, Model):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from _models_in(inner)


def _keys_at(model: type[Model], place: tuple[int | str, ...]) -> list[str]:
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    for n, part in enumerate(place):
        if part in fields and (inner := next(_models_in(fields[str(part)].annotation), None)):
            is_table = typing.get_origin(fields[str(part)].annotation) is dict  # then the entry's own name comes next
            return _keys_at(inner, place[n + (2 if is_table else 1) :])
    return [key for key in fields if key not in ("text", "source", "folder")]


def _problem(model: type[Model], error: Mapping[str, Any]) -> str:
    place = tuple(part for part in error["loc"] if part != "[key]")
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    if error["type"] == "extra_forbidden":
        cause = f"unknown key; {suggestion(str(place[-1]), _keys_at(model, place[:-1]))}"
    else:
        message = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
        cause = _PLAIN_MESSAGES.get(error["type"], message)
    return f"{key}: {cause}" if key else cause


def _document(text: str, source: str) -> dict[str, Any]:
    if len(text) > MAX_BYTES:
        raise InputError(f"{source}: longer than the limit of {MAX_BYTES:,} characters")
    try:
        return tomllib.loads(text.removeprefix("\ufeff"))
    except tomllib.TOMLDecodeError as error:
        hint = '; use straight quotes (")' if any(quote in text for quote in "“”„") else ""
        raise InputError(f"{source}: not valid TOML: {error}{hint}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: nested too deeply, or a number is too long") from error


def _validated(model: type[M], document: dict[str, Any], own: dict[str, Any], source: str, atmosphere: float) -> M:
    if clash := own.keys() & document.keys():
        raise refuse(source, [f"{key}: unknown key" for key in clash])
    try:
        return model.model_validate(document | own, context={"atmosphere": atmosphere})
    except ValidationError as error:
        raise refuse(source, [_problem(model, detail) for detail in error.errors()]) from error


def load_lab(path: Path) -> Lab:
    """Read a lab.toml.

    Args:
        path: The file. Other files that it names are looked for beside it.

    Raises:
        InputError: The file is missing or has mistakes. The message gives the key and the cause of each.
    """
    if not path.exists():
        raise InputError(f"{path}: no such file. Name the lab with --lab, or make one with `labctl init DIR`")
    document = _document(read_text(path, limit=MAX_BYTES), str(path))
    try:
        atmosphere = parse_quantity(document.get("atmosphere"), "pressure", difference=True).si
    except InputError:
        atmosphere = ATMOSPHERE  # none given, or a mistake that the model reports with its key
    lab = _validated(Lab, document, {"folder": path.resolve().parent}, str(path), atmosphere)
    if problems := list(chamber_problems(lab)):
        raise refuse(str(path), problems)
    return with_common_limits(lab)


def parse_plan(text: str, source: str = "plan", atmosphere: float = ATMOSPHERE) -> Plan:
    """Read a plan's text. A plan names no file, address or code, so its text may come from anywhere."""
    return _validated(Plan, _document(text, source), {"text": text, "source": source}, source, atmosphere)


@lru_cache(maxsize=1024)
def stored_plan(text: str, source: str, atmosphere: float) -> Plan:
    """Return a campaign's plan. It is cached, because each of its rigs and every overview asks for it."""
    return parse_plan(text, source, atmosphere)


def load_plan(path: Path, atmosphere: float = ATMOSPHERE) -> Plan:
    return parse_plan(read_text(path, limit=MAX_BYTES), str(path), atmosphere)
