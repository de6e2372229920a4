"""`labctl init` and `labctl check`: getting a lab and a plan ready."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from labctl.cli.common import DEFAULT_LAB, JsonOption, LabOption, print_json, print_result, warn
from labctl.errors import InputError
from labctl.examples import templates, write_examples, write_template
from labctl.plan import load_lab, load_plan


def init(
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="Where to write; it is made if need be.", show_default=False)
    ] = None,
    template: Annotated[
        str | None, typer.Option(metavar="KIND", help="Write only a lab and a plan for this kind of test.")
    ] = None,
    list_templates: Annotated[bool, typer.Option("--list", help="List the templates, and write nothing.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write an example lab and plans."""
    if list_templates:
        if folder or template:
            raise InputError("--list writes nothing, so it takes no folder and no --template")
        _print_templates(as_json)
        return
    if folder is None:
        raise InputError("name the folder to write, as in `labctl init my-lab`. `labctl init --list` lists templates")
    written = write_examples(folder) if template is None else write_template(folder, template)
    if as_json:
        print_json({"files": [str(path) for path in written]})
    elif template is None:
        print(f"Wrote lab.toml, plans/, instruments/, plc/ and examples/ in {folder}. From there, try:")
        print("  labctl check plans/cylinder-alt.toml     the timeline of a life test")
        print("  labctl run plans/halt.toml --simulate    a HALT, on a virtual clock")
        print("  labctl sim                               simulators in real time; then, in another terminal:")
        print("  labctl run plans/smoke.toml")
        print(f"For one kind of test, use `labctl init DIR --template KIND`: {', '.join(templates())}.")
    else:
        print(f"Wrote {', '.join(path.relative_to(folder).as_posix() for path in written)} in {folder}.")
        print(f"{templates()[template]} From there, try:")
        history = " --history history.csv" if folder / "history.csv" in written else ""
        run = f"labctl run plan.toml{history} --simulate"
        print(f"  {'labctl check plan.toml':<{len(run)}}    its timeline")
        print(f"  {run}    the whole test, on a virtual clock")


def _print_templates(as_json: bool) -> None:
    found = templates()
    width = max(map(len, found), default=0)
    lines = [f"{kind:<{width}}  {summary}" for kind, summary in found.items()]
    document = {"templates": [{"kind": kind, "summary": summary} for kind, summary in found.items()]}
    print_result(document, "\n".join([*lines, "", "Write one with: labctl init DIR --template KIND"]), as_json)


def check(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="The plan's TOML file.")],
    lab: LabOption = DEFAULT_LAB,
    as_json: JsonOption = False,
) -> None:
    """Validate a plan and print its timeline; nothing moves."""
    from labctl.engine import check_plan

    loaded_lab = load_lab(lab)
    loaded_plan = load_plan(plan, loaded_lab.atmosphere.si)
    dry_run = check_plan(loaded_lab, loaded_plan)
    if not all(isinstance(group.units, int) for group in loaded_plan.groups):
        from labctl.service.history import serial_number_warnings  # here, because the store is slow to load

        dry_run.warnings.extend(serial_number_warnings(loaded_lab, loaded_plan))
    for warning in dry_run.warnings:
        warn(warning)
    print_result(dry_run.to_json(), "\n".join(dry_run.lines()), as_json)
