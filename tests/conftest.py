import errno
import os
import socket
import sys
import uuid

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    """On a busy machine a write can be slow enough to pass for an outage. Tests of outages set their own waits."""
    monkeypatch.setattr("labctl.store.claim.RIG_TIMEOUT_S", 60.0)
    monkeypatch.setattr("labctl.store.recorder.WRITE_TIMEOUT_S", 60.0)


@pytest.fixture(autouse=True)
def _own_locks(monkeypatch, tmp_path_factory):
    """Each test is a computer of its own, so that tests which name the same addresses can run side by side."""
    monkeypatch.setenv("LABCTL_LOCKS", str(tmp_path_factory.getbasetemp() / "locks" / uuid.uuid4().hex))


@pytest.fixture(autouse=True)
def _no_placeholder_is_dialled(monkeypatch):
    """Labs in tests number their ports from 1 until simulators serve them. No test owns such a port."""
    connect = socket.socket.connect

    def guarded(self, address):
        if isinstance(address, tuple) and address[1] < 1024:
            raise ConnectionRefusedError(errno.ECONNREFUSED, os.strerror(errno.ECONNREFUSED))
        return connect(self, address)

    monkeypatch.setattr(socket.socket, "connect", guarded)


@pytest.fixture(scope="session")
def missing():
    """Call with a reason when a browser or database is absent: CI fails, any other machine skips."""
    return pytest.fail if os.environ.get("CI") else pytest.skip


@pytest.fixture
def labctl(capsys, monkeypatch):
    """Run the command line in this process. Returns (exit status, standard output, standard error)."""
    from labctl.cli.main import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["labctl", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as end:
            main()
        return (end.value.code or 0, *capsys.readouterr())

    return run
