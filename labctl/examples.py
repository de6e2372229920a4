"""The example lab, plans and PLC program that ship with labctl, and a template for each kind of test."""

from __future__ import annotations

import shutil
from pathlib import Path

from labctl.errors import InputError

_PACKAGE = Path(__file__).parent
# A wheel carries them inside the package; a checkout has them beside it.
FOLDER = _PACKAGE / "_config" if (_PACKAGE / "_config").is_dir() else _PACKAGE.parent / "config"
TEMPLATES = FOLDER / "templates"


def templates() -> dict[str, str]:
    """Return what each template is, by its kind. That is the comment on the first line of its plan."""
    found = {}
    for plan in sorted(TEMPLATES.glob("*/plan.toml")):
        first_line = plan.read_text(encoding="utf-8").partition("\n")[0]
        found[plan.parent.name] = first_line.removeprefix("#").strip()
    return found


def write_examples(folder: Path) -> list[Path]:
    """Copy the example lab and its plans into `folder`, and return the copies."""
    sources = [path for path in (*FOLDER.rglob("*.toml"), *FOLDER.rglob("*.st")) if TEMPLATES not in path.parents]
    return _copy(sources, FOLDER, folder)


def write_template(folder: Path, kind: str) -> list[Path]:
    """Copy the template of one kind of test into `folder`, and return the copies."""
    known = templates()
    if kind not in known:
        raise InputError(f'--template: there is no template "{kind}"; the templates are {", ".join(known)}')
    origin = TEMPLATES / kind
    # An installer compiles a template's example script, as it does all Python in the package.
    return _copy([path for path in origin.rglob("*") if path.is_file() and path.suffix != ".pyc"], origin, folder)


def _copy(sources: list[Path], origin: Path, folder: Path) -> list[Path]:
    """Copy files from `origin`. A file in `folder` that differs is someone's work, so then nothing is written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    copies = {source: folder / source.relative_to(origin) for source in sorted(sources)}
    for source, copy in copies.items():
        if copy.exists() and copy.read_bytes() != source.read_bytes():
            raise InputError(f"{copy} exists and differs from the example, so nothing was written. Name a new folder")
    for source, copy in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, copy)
    return list(copies.values())
