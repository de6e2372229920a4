"""The safe state is commanded again if the instrument has undone it."""

from labctl.engine.clock import VirtualClock
from labctl.engine.connection import InstrumentConnection
from labctl.engine.safe_state import command_and_read_back
from labctl_drivers import Identity, Instrument


class Forgetful(Instrument):
    """A chamber whose ending program undoes the first command."""

    commands = 0

    def connect(self):
        return Identity("forgetful")

    def close(self):
        pass

    def make_safe(self):
        self.commands += 1

    def is_safe(self):
        return self.commands >= 2


def test_a_safe_state_that_was_undone_is_commanded_again():
    clock, chamber = VirtualClock(0.0), Forgetful()
    assert command_and_read_back({"chamber": InstrumentConnection(chamber, clock)}, clock) == {}
    assert chamber.commands == 2
