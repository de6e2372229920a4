"""The public surface as lines of text. `python -m tests.release.surface` adds the new ones to surface.txt."""

import dataclasses
import importlib
import inspect
import re
import shutil
import tempfile
import typing
from pathlib import Path

import typer
from pydantic import BaseModel

from labctl.analysis import campaign_document
from labctl.cli.main import app
from labctl.engine import check_plan
from labctl.plan import Lab, Plan, load_lab, load_plan
from labctl.service import overview
from labctl.store import open_store
from tests.release.write_lab import LABS

ROOT = Path(__file__).parents[2]
PINNED = Path(__file__).with_name("surface.txt")
WHOLE_MODULES = ("labctl.stats", "labctl_drivers", "labctl_drivers.kit", "labctl_drivers.conformance")
SINGLE_NAMES = {
    "labctl.errors": ("InputError", "LabctlError"),
    "labctl.plan": ("load_lab",),
    "labctl.engine": ("driver_settings",),
}


def _parameters(name, function):
    for position, parameter in enumerate(
        p for p in inspect.signature(function).parameters.values() if p.name != "self"
    ):
        if not parameter.name.startswith("_"):
            place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position + 1
            yield f"{name}({parameter.name}) {place}{' required' if parameter.default is parameter.empty else ''}"


def _members(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from _parameters(name, thing)
    elif inspect.isclass(thing) and issubclass(thing, BaseModel):
        yield from (f"{name}.{field}" for field in thing.model_fields)
    elif inspect.isclass(thing):
        fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        own = [vars(base) for base in thing.__mro__ if base.__module__.startswith("labctl")]
        for member in {*fields, *(member for names in own for member in names)}:
            if not member.startswith("_"):
                value = getattr(thing, member, None)
                yield from _members(
                    f"{name}.{member}", getattr(value, "__func__", value) if inspect.isroutine(value) else None
                )


def python_names():
    names = {module: importlib.import_module(module).__all__ for module in WHOLE_MODULES} | SINGLE_NAMES
    for module, listed in names.items():
        for name in listed:
            yield from _members(f"{module}.{name}", getattr(importlib.import_module(module), name))


def commands(command=None, name="labctl"):
    command = command or typer.main.get_command(app)
    yield name
    for parameter in command.params:
        flags = [*parameter.opts, *parameter.secondary_opts]
        yield from (f"{name} {flag}" for flag in flags if flag.startswith("-"))
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{name} {word}")


def _models_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from _models_in(inner)


def keys(model, above=(), path=""):
    model.model_rebuild()
    for name, field in model.model_fields.items():
        if path or name not in ("text", "source", "folder"):
            key = f"{path}{field.alias or name}"
            yield key
            for inner in set(_models_in(field.annotation)) - {model, *above}:
                named = ".NAME." if typing.get_origin(field.annotation) is dict else "."
                yield from keys(inner, (*above, model), key + named)


def json_keys(document, path):
    if isinstance(document, dict):
        for key, value in document.items():
            yield f"{path}.{key}"
            yield from json_keys(value, f"{path}.{key}")
    elif isinstance(document, list | tuple):
        for value in document:
            yield from json_keys(value, f"{path}[]")


def served(folder):
    lab = load_lab(shutil.copytree(LABS / "0.1.0", folder / "lab") / "lab.toml")
    with open_store(lab) as store:
        yield from (f"json {key}" for key in json_keys(campaign_document(store, "finished"), "analysis"))
        yield from (f"json {key}" for key in json_keys(overview(store, lab), "status"))
        timeline = check_plan(lab, load_plan(lab.folder / "finished.toml")).to_json()
        yield from (f"json {key}" for key in json_keys(timeline, "check"))
        yield from routes(lab, store)


def routes(lab, store):
    import httpx

    from labctl.web import serve_page

    with serve_page(lab, store) as page, httpx.Client(timeout=120, base_url=page.url, trust_env=False) as client:
        for path, methods in client.get("/api/v1/openapi.json").json()["paths"].items():
            for method, operation in methods.items():
                route = f"{method.upper()} {path}"
                yield f"route {route}"
                queries = [each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"]
                yield from (f"route {route}?{name}" for name in queries)
                if (
                    method == "get"
                    and path.startswith("/api/")
                    and not re.search("stream|files|overview|/analysis$", path)
                ):
                    reply = client.get(re.sub(r"\{\w+\}", "1", path), params={"run": 1} if "run" in queries else {})
                    yield from (f"json {key}" for key in json_keys(reply.raise_for_status().json(), path))


def codes():
    """Those of warnings and refusals, from the manual's tables. A test finds each in the source."""
    for page in ("statistics.md", "analysis.md", "degradation.md"):
        for table in re.findall(
            r"^\| code \|.*?\n\n|^\| code \|.*", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.M | re.S
        ):
            for cell in re.findall(r"^\| (`.*?) \|", table, re.M):
                yield from re.findall(r"`(.*?)`", cell)


def surface(folder):
    return {
        *(f"python {name}" for name in python_names()),
        *(f"command {name}" for name in commands()),
        *(f"plan {key}" for key in keys(Plan)),
        *(f"lab {key}" for key in keys(Lab)),
        *(f"code {code}" for code in codes()),
        *served(folder),
    }


def pinned():
    return set(PINNED.read_text(encoding="utf-8").splitlines()) if PINNED.exists() else set()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned() | surface(Path(scratch)))), encoding="utf-8")
