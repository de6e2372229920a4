"""Runs one of the lab's own programs, and sees to it that nothing of it is left afterwards.

This is a process of its own, so that no flood of output takes the interpreter from the rigs, and so that the program
ends even if labctl is killed: the keeper's standard input then closes. It uses only the standard library, and little
of that, because it is started for each reading.

Its arguments are the time-out in seconds, and the program with its own. It prints the fields of `scripts.Outcome`.
"""

import ctypes
import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

_TAIL_BYTES = 65_536
_LINE_LENGTH = 200  # the report must fit into a pipe's buffer, which is 4 kB on Windows
_PR_SET_CHILD_SUBREAPER = 36
_JOB_EXTENDED_LIMITS, _JOB_KILL_ON_CLOSE, _JOB_DIE_ON_EXCEPTION = 9, 0x2000, 0x400


class _Tail(threading.Thread):
    """Reads a pipe to its end, and keeps only the last of it."""

    def __init__(self, pipe: int) -> None:
        super().__init__(daemon=True)
        self._pipe, self._kept = pipe, b""
        self.start()

    def run(self) -> None:
        while chunk := os.read(self._pipe, _TAIL_BYTES):
            self._kept = (self._kept + chunk)[-_TAIL_BYTES:]
            time.sleep(0.001)  # a program that floods must wait, and so leaves the processor to the rigs

    def last_line(self) -> str:
        self.join(0.5)  # on Windows, a child that was left behind holds the pipe until the keeper exits
        lines = self._kept.decode("utf-8-sig", errors="replace").strip().splitlines()
        return lines[-1].strip()[:_LINE_LENGTH] if lines else ""


def _adopt_descendants() -> None:
    """Keep hold of all that the program starts, also of what detaches itself."""
    if sys.platform == "win32":
        # All that this process starts joins its job, which Windows ends when this process exits.
        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateJobObjectW.restype = kernel.GetCurrentProcess.restype = ctypes.c_void_p
        job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
        # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only LimitFlags is set. It follows two 64-bit times.
        limits = (ctypes.c_uint32 * (36 if ctypes.sizeof(ctypes.c_void_p) == 8 else 28))()
        limits[4] = _JOB_KILL_ON_CLOSE | _JOB_DIE_ON_EXCEPTION
        is_set = kernel.SetInformationJobObject(job, _JOB_EXTENDED_LIMITS, limits, ctypes.sizeof(limits))
        if not (is_set and kernel.AssignProcessToJobObject(job, ctypes.c_void_p(kernel.GetCurrentProcess()))):
            raise ctypes.WinError(ctypes.get_last_error())
    elif sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def _children() -> list[int]:
    found = []
    for name in filter(str.isdigit, os.listdir("/proc")):  # noqa: PTH208
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as stat:  # noqa: PTH123
            if int(stat.read().rpartition(b")")[2].split()[1]) == os.getpid():
                found.append(int(name))
    return found


def _end(program: "subprocess.Popen[bytes]") -> None:
    """Kill the program and its descendants. On Linux, each orphan becomes a child of the keeper."""
    program.kill()
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(program.pid, signal.SIGKILL)
    program.wait()
    if sys.platform == "linux":
        with suppress(ChildProcessError):  # none is left
            while True:
                if not os.waitpid(-1, os.WNOHANG)[0]:
                    for child in _children():
                        with suppress(OSError):
                            os.kill(child, signal.SIGKILL)
                    time.sleep(0.005)


def _run(timeout: float, command: list[str]) -> dict[str, object]:
    dismissed = threading.Event()

    def await_dismissal() -> None:
        os.read(0, 1)
        dismissed.set()

    signal.signal(signal.SIGTERM, lambda *_: os.kill(os.getpid(), signal.SIGINT))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        _adopt_descendants()
        pipe = subprocess.PIPE
        program = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, process_group=0)
    except OSError as error:
        return {"fault": f"it cannot be started: {error.strerror}"}
    try:
        threading.Thread(target=await_dismissal, daemon=True).start()
        assert program.stdout and program.stderr
        output, errors = _Tail(program.stdout.fileno()), _Tail(program.stderr.fileno())
        deadline = time.monotonic() + timeout
        while (status := program.poll()) is None and time.monotonic() < deadline:
            if dismissed.wait(0.01):
                return {"fault": "it was stopped"}
    finally:
        _end(program)
    return {"status": status, "line": output.last_line(), "complaint": errors.last_line()}


if __name__ == "__main__":
    with suppress(OSError, KeyboardInterrupt):  # labctl has gone, or the computer is shutting down
        os.write(1, json.dumps(_run(float(sys.argv[1]), sys.argv[2:]), ensure_ascii=False).encode())
