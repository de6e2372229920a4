"""The lab's own programs: finding one, and running it with no shell and without waiting for it."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_KEEPER = Path(__file__).with_name("script_keeper.py")
_SCRIPT_ENDINGS = (".py", ".sh", ".ps1", ".js", ".pl", ".rb", ".tcl", ".lua", ".vbs", ".jar")
_NOT_FOUND_STATUSES = (126, 127, 9009)  # by which `env`, shells and Windows say that they could not start a program


@dataclass(frozen=True)
class Outcome:
    """How a program ended."""

    status: int | None = None  # None if it ran out of time
    line: str = ""  # the last of its output that is not empty
    complaint: str = ""  # the same of its standard error
    fault: str = ""  # why it did not run, if it did not


def find_program(program: str, folder: Path) -> str | None:
    """Look for a program in `folder`. A bare name is then sought on the PATH, and beside labctl's own Python."""
    places = [str(folder.absolute())]
    if Path(program).name == program:
        places += [*filter(None, os.get_exec_path()), str(Path(sys.executable).parent)]
    paths = (Path(place, program).absolute() for place in places)
    return next(filter(None, (shutil.which(path.name, path=path.parent) for path in paths)), None)


def obstacle(command: Sequence[str], folder: Path) -> str:
    """Return why a command could not be started in `folder`, or "". Nothing is run.

    An interpreter starts well without its script, and then exits as if the test had gone wrong. So that is sought too.
    """
    if not find_program(command[0], folder):
        if os.path.isfile(folder / command[0]):  # noqa: PTH113 - unlike Path, it takes any text
            return f'"{command[0]}" is not executable; name its interpreter first, like ["python", "functest.py"]'
        return f'there is no program "{command[0]}" in the lab\'s folder or on the PATH'
    script = next((word for word in command[1:] if not word.startswith("-")), "")
    is_script = script.lower().endswith(_SCRIPT_ENDINGS) and not command[0].lower().endswith(_SCRIPT_ENDINGS)
    if is_script and not os.access(folder / script, os.R_OK):
        return f'the file "{script}" is not in the lab\'s folder, or cannot be read'
    return ""


class Script:
    """One run of a program, which starts at once. `script_keeper.py` minds its time-out, output and children."""

    def __init__(self, command: Sequence[str], folder: Path, environment: Mapping[str, str], timeout_s: float) -> None:
        self._keeper: subprocess.Popen[bytes] | None = None
        self._outcome: Outcome | None = None
        if cause := obstacle(command, folder):
            self._outcome = Outcome(fault=cause)
            return
        program = find_program(command[0], folder) or command[0]
        try:
            self._keeper = subprocess.Popen(
                [sys.executable, "-I", "-S", str(_KEEPER), str(timeout_s), program, *command[1:]],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd=folder,
                env=environment,
                process_group=0,  # Ctrl-C is for labctl, or it would look like a failing test
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except (OSError, ValueError) as error:
            self._outcome = Outcome(fault=f"it cannot be started: {error}")

    def outcome(self) -> Outcome | None:
        """Return how it ended, or None while it runs."""
        if self._keeper and self._keeper.poll() is not None:
            assert self._keeper.stdout
            try:
                found = Outcome(**json.loads(self._keeper.stdout.read()))
            except ValueError:
                found = Outcome(fault="it was ended from outside")
            if found.status in _NOT_FOUND_STATUSES:
                found = Outcome(fault=f"it cannot be started: {found.complaint or f'exit status {found.status}'}")
            self._outcome = found
            self.end()
        return self._outcome

    def end(self, wait_s: float = 0.0) -> None:
        """Have the program and its children killed, and wait for that no longer than `wait_s`."""
        keeper, self._keeper = self._keeper, None
        if keeper:
            for pipe in filter(None, (keeper.stdin, keeper.stdout)):
                with suppress(OSError):
                    pipe.close()
            if keeper.poll() is None:
                reaper = threading.Thread(target=keeper.wait, name="script", daemon=True)
                reaper.start()
                reaper.join(wait_s)
