"""What belongs to the calendar: start times, the daily digest, backups and thinning old telemetry. All in UTC."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from datetime import time as TimeOfDay

from apscheduler.schedulers.background import BackgroundScheduler

from labctl.plan import Lab
from labctl.records import AlarmChange
from labctl.service.digest import digest
from labctl.service.loop import describe
from labctl.service.news import announce
from labctl.service.worker import Worker
from labctl.store import Store, StoreError

_log = logging.getLogger(__name__)
DAY = 86_400
RETRY = 1800  # seconds between attempts at a job that failed, or whose host died


@dataclass(frozen=True)
class DailyJob:
    name: str
    at: TimeOfDay
    work: Callable[[float], object]  # takes the time at which it fell due
    running: threading.Lock = field(default_factory=threading.Lock)


def daily_jobs(lab: Lab, store: Store, worker: Worker) -> list[DailyJob]:
    def send_digest(due: float) -> None:
        announce(store, lab, f"digest {due:.0f}", f"{lab.name}: daily digest", digest(store, lab))

    jobs = [DailyJob("backup", lab.backup.at, lambda due: worker.back_up())] if lab.backup.daily else []
    if lab.notify.urls and lab.notify.digest is not None:
        jobs.append(DailyJob("digest", lab.notify.digest, send_digest))
    if keep := lab.retention.telemetry:
        jobs.append(DailyJob("retention", lab.backup.at, lambda due: store.thin_telemetry(due - keep.si)))
    return jobs


def run_if_due(store: Store, job: DailyJob, now: float, stopping: Callable[[], bool] = lambda: False) -> None:
    """The database remembers the last time that was served, so any number of missed days make one run, on one host."""
    due = now - (now - (job.at.hour * 3600 + job.at.minute * 60 + job.at.second)) % DAY
    due, done = round(due), f"{job.name} done"
    try:
        last = store.bookmark(done)
        if last is None:  # a new lab has missed nothing
            store.advance(done, due)
        elif last < due and store.advance(f"{job.name} tried", due + (now - due) // RETRY):
            try:
                job.work(due)
            except Exception as error:
                if stopping():  # it was cut short, and is still due at the next start
                    return
                _log.error("the daily %s failed: %s", job.name, describe(error))
                message = f"The daily {job.name} failed, and will be tried again: {describe(error)}"
                store.change_alarm(AlarmChange(now, job.name, True, message))
            else:
                store.advance(done, due)
                store.change_alarm(AlarmChange(now, job.name, False))
    except StoreError as error:
        _log.warning("the daily %s is put off: %s", job.name, error)


class Calendar:
    def __init__(self, lab: Lab, store: Store) -> None:
        self._worker, self._stopping = Worker(lab, fits=False), threading.Event()
        self._store, self._jobs = store, daily_jobs(lab, store, self._worker)
        # With no grace time, a job runs however late it is.
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        logging.getLogger("apscheduler").setLevel(logging.ERROR)

    def start(self) -> None:
        for job in self._jobs:
            at = job.at
            self._scheduler.add_job(self._run, "cron", [job], hour=at.hour, minute=at.minute, second=at.second)
            self._scheduler.add_job(self._run, "interval", [job], seconds=RETRY, next_run_time=datetime.now(UTC))
        self._scheduler.start()

    def call_at(self, at: float, call: Callable[[], None]) -> None:
        if self._scheduler.get_job(str(at)) is None:
            self._scheduler.add_job(call, "date", run_date=datetime.fromtimestamp(at, UTC), id=str(at))

    def stop(self) -> None:
        self._stopping.set()
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)
        self._worker.close()

    def _run(self, job: DailyJob) -> None:
        if job.running.acquire(blocking=False):  # a long backup is still going at its next retry
            try:
                run_if_due(self._store, job, time.time(), self._stopping.is_set)
            finally:
                job.running.release()
