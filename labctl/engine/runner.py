"""The body of one rig's loop: observe, decide, commit, and only then act."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from labctl.engine import safe_state, sharing
from labctl.engine.clock import Clock
from labctl.engine.decide import decide, needs_history
from labctl.engine.hardware import Hardware
from labctl.engine.instruments import Instruments
from labctl.engine.live_view import live_view, samples
from labctl.engine.outputs import safe_order
from labctl.engine.previous_runs import holds_other_units, last_serial_numbers, waited_for_chamber
from labctl.engine.rig_setup import setup_of
from labctl.engine.safety_checks import unconfirmed
from labctl.engine.spec import Pace, Spec
from labctl.engine.state import State, from_document, to_document
from labctl.engine.turn import Action, Observation, Turn
from labctl.engine.wiring import check_plan
from labctl.errors import InputError
from labctl.plan import Lab
from labctl.plan.acceptance import part_of
from labctl.plan.units import Placement
from labctl.records import AlarmChange, Event, Live
from labctl.store import Claim, Store, StoredUnit

_CHECKPOINT_INTERVAL_S = 30.0  # counts are read back from the cycler after a crash, so they need no more
_VERBS_WITHOUT_DATABASE = ("make_safe", "stop")


def _durable_part(state: State) -> object:
    """Return the part of the state that must be committed before it is acted on."""
    read = len(state.inspection.readings) if state.inspection else None
    return (
        state.phase,
        state.profile.leg,
        state.halt.leg,
        state.cycle.step,
        state.counter.target,
        state.working,
        state.begun,
        state.mounting.cleared,
        read,
    )


def _placements(units: Sequence[StoredUnit]) -> dict[int, Placement]:
    return {unit.id: Placement(unit.name, unit.station, unit.batch) for unit in units}


class RigRunner:
    """Runs one run on its rig. Starting and resuming are the same: the state comes from the claim, or is new."""

    def __init__(
        self,
        lab: Lab,
        store: Store,
        claim: Claim,
        run_id: int,
        instruments: Instruments,
        clock: Clock,
        pace: Pace | None = None,
    ) -> None:
        run = store.run(run_id)
        campaign = store.campaign(run.campaign)
        plan = campaign.plan
        group, pace = store.placed_group(run), pace or Pace.of(lab)
        if run.rig not in lab.rigs:
            raise InputError(f'lab.toml no longer has the rig "{run.rig}", on which {campaign.name} runs')
        try:
            self._hardware = Hardware(run.rig, lab.rigs[run.rig], instruments, clock, pace)
            check_plan(lab, part_of(plan, group), resuming=True)
        except InputError:
            # lab.toml was edited since the campaign began, and a crash may have left the stress on.
            safe_state.make_safe(lab, safe_order(lab.rigs[run.rig]), instruments, clock, run.rig)
            for name in lab.rigs[run.rig].owned:
                instruments.disconnect(name, run.rig)
            raise
        self._state = from_document(claim.state) if claim.state else State()
        if claim.state:
            instruments.expect(run.rig)
        cycler = self._hardware.wiring.cycler
        self._spec = Spec(
            lab,
            plan,
            group,
            _placements(store.units(run_id)),
            pace,
            modulus=cycler.modulus if cycler else 2**32,
            end_switches=bool(cycler and cycler.end_switches),
            confirm_mounting=campaign.confirm_mounting
            or holds_other_units(store, run)
            or waited_for_chamber(store, lab, run),
            wait_on_restart=lab.on_restart == "wait" and not campaign.virtual,
            kinds=self._hardware.wiring.abilities.kinds,
            rewound=claim.rewound,
            setup=setup_of(lab, run.rig, addresses=not campaign.virtual),
            last_used=last_serial_numbers(store, lab, run),
            logged_units=self._hardware.wiring.logged_units,
            first_tolerances=self._state.profile.stair_tolerances,
        )
        self._claim, self._clock = claim, clock
        self._durable = True
        self._seen_at: float | None = None
        self._committed_at = self._acted_at = clock.monotonic()
        self._unsafe: list[str] = []
        self._doubted: list[str] = []
        self.live: Live | None = None
        # Alarms that were raised while the database took no commit. The caller removes those that it has sent.
        self.unstored_alarms: deque[AlarmChange] = deque(maxlen=100)

    @property
    def _is_over(self) -> bool:
        """Whether the rig is no longer this run's. Before the first poll, a run in transit is one that arrives."""
        return self._state.phase == "ended" or (self._state.remounting.in_transit and self.live is not None)

    def _read_added_units(self) -> None:
        """Learn the ids that the store has given to added units."""
        added = self._state.remounting.added.keys()
        is_behind = added and not added <= {unit.name for unit in self._spec.units.values()}
        if is_behind and (units := self._claim.units()):
            self._spec = replace(self._spec, units=_placements(units) | self._spec.units)

    def step(self) -> float | None:
        """Make one poll. Return the seconds until the next, or None once the run has ended or left its rig."""
        if not self._is_over:
            self._read_added_units()
            turn = self._decide(self._observe())
            actions = turn.actions
            if not self._durable:
                stop = [Action(self._spec.rig.cycler, "stop")] if self._spec.rig.cycler and turn.state.working else []
                actions = stop + [action for action in actions if action.verb in _VERBS_WITHOUT_DATABASE]
            self._hardware.post(sharing.wish(turn))
            self._hardware.act(actions, turn.wants_meters, turn.poll, whole=self._durable)
            self._acted_at = self._clock.monotonic()
            if not self._is_over:
                since = self._hardware.started_at or self._seen_at or 0.0  # the wait is for work that began then
                spent = 0.0 if turn.state.inspection else self._acted_at - since
                return max((turn.wake if self._durable else self._spec.pace.busy) - spent, 0.0)
        elif not self._durable:
            self._durable = self._claim.forward()
        if not self._durable:
            return self._spec.pace.busy
        self._hardware.close()
        return None

    def doubts(self) -> dict[str, str]:
        """Return the instruments whose read-back of the safe state cannot be trusted, each with the reason."""
        return dict.fromkeys(self._doubted, "the run doubts what it answers; see its open alarms")

    def hold(self, message: str) -> None:
        """Keep the rig in the safe state from the next poll on, also after a restart, until an operator resumes."""
        if self._is_over or "held-safe" in self._state.alarms.open:
            return
        self._state.operator.awaits_resume = True
        self._state.alarms.open.append("held-safe")
        at = self._clock.utc()
        alarm = AlarmChange(at, "held-safe", True, message)
        self._durable = self._claim.commit(to_document(self._state), [alarm, Event(at, "hold", message)])
        if not self._durable:
            self.unstored_alarms.append(alarm)

    def shut_down(self, reason: str) -> list[str]:
        """Leave the rig safe and the run resumable. Return the instruments that did not confirm their safe state."""
        if self._is_over:
            self._hardware.close()
            return self._unsafe
        unsafe = self._hardware.make_safe()
        try:
            seen = self._observe(leaving=reason)
            seen.unsafe = unsafe
            unsafe = unconfirmed(self._decide(seen), unsafe)
        finally:
            self._hardware.close()
        return unsafe

    def _observe(self, leaving: str = "") -> Observation:
        now, state = self._clock.monotonic(), self._state
        seen = Observation(self._clock.utc(), restarted=self._seen_at is None, database=self._durable, leaving=leaving)
        seen.elapsed = 0.0 if self._seen_at is None else now - self._seen_at
        if self._hardware.started_at is not None and self._seen_at is not None:
            seen.before_start = max(self._hardware.started_at - self._seen_at, 0.0)
        seen.monotonic, seen.since_acted, self._seen_at = now, now - self._acted_at, now
        safe = state.safety.unconfirmed_s is not None and not seen.restarted and not leaving
        self._hardware.observe(seen, safe=safe, inspecting=state.phase == "inspecting")
        if self._durable and not leaving:
            seen.commands = self._claim.pending_commands()
            if needs_history(state, seen):
                seen.history = self._claim.history()
                seen.database = seen.history is not None
        return seen

    def _decide(self, seen: Observation) -> Turn:
        turn = decide(self._spec, self._state, seen)
        now = self._clock.monotonic()
        overdue = now - self._committed_at >= max(_CHECKPOINT_INTERVAL_S, self._spec.pace.busy)
        overdue = overdue or (self._durable and self._claim.database_lost)  # the commit fails, and that holds the run
        if turn.facts or overdue or _durable_part(turn.state) != _durable_part(self._state):
            self._durable = self._claim.commit(to_document(turn.state), turn.facts)
            self._committed_at = now
            if not self._durable:
                self.unstored_alarms.extend(f for f in turn.facts if isinstance(f, AlarmChange) and f.raised)
        elif not self._durable:
            self._durable = self._claim.forward()
        self._state, self._unsafe, self.live = turn.state, unconfirmed(turn, seen.unsafe or []), live_view(turn)
        self._doubted = unconfirmed(turn, [])
        self._claim.record(seen.at, samples(turn), self.live)
        return turn
