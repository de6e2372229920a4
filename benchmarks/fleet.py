"""One `labctl serve` with 200 rigs at 1 Hz, ten live streams, and one fit after another. Linux only.

    python benchmarks/fleet.py [--rigs 200] [--seconds 60] [--postgres]

The simulators and the streams' readers are in this process. It measures with all instruments answering, after the
service has been frozen for three seconds, while rigs inspect their units, and with a tenth of the instruments silent.
The times of the polls are read from the stored telemetry.
"""

import argparse
import http.client
import itertools
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from urllib.parse import urlsplit

from labctl.plan import load_lab, parse_plan
from labctl.service import give, submit
from labctl.simulation import SimulatedLab
from labctl.store import open_store

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.store.server import Server

LABCTL = (sys.executable, "-m", "labctl")
STREAMS = 10
DRIVERS = {
    "plc": "plc-cycler",
    "chamber": "watlow-f4t",
    "pace": "druck-pace",
    "flow": "alicat-meter",
    "counter": "keysight-53220a",
}
RIG = """
[rigs.rack-{n}]
stations = 8
cycler = "plc-{n}"
stress.temperature = {{ instrument = "chamber-{n}", min = "0 °C", max = "90 °C", tolerance = "2 K", settle = "1 s" }}
stress.pressure = {{ instrument = "pace-{n}", min = "0 bar", max = "16 bar", tolerance = "0.2 bar", settle = "1 s" }}
measure.leakage = {{ instrument = "flow-{n}" }}
measure.stroke_time = {{ instrument = "counter-{n}", procedure = "stroke" }}
"""
PLAN = """
name = "fleet"
confirm_mounting = false
cycling = { rate = "1 Hz" }
inspection = { every = "100000 cycles", initial = false }
stop = { at = "2e7 cycles" }
thresholds = { leakage = "<= 12 dm3/h", stroke_time = "<= 1 s" }
"""
GROUP = (
    '[[group]]\nname = "g{n}"\nrig = "rack-{n}"\nunits = 8\nstress = {{ temperature = "23 °C", pressure = "8 bar" }}\n'
)


def write_lab(path, database, numbers, address):
    text = f'database = "{database}"\n' + "".join(RIG.format(n=n) for n in numbers)
    for n, (role, driver) in itertools.product(numbers, DRIVERS.items()):
        text += f'[instruments.{role}-{n}]\ndriver = "{driver}"\naddress = "{address(f"{role}-{n}")}"\n'
    path.write_text(text, encoding="utf-8")
    return load_lab(path)


def watch(port, received):
    with (
        suppress(OSError, http.client.HTTPException),
        closing(http.client.HTTPConnection("127.0.0.1", port)) as browser,
    ):
        browser.request("GET", "/api/v1/stream", headers={"Accept-Encoding": "gzip"})
        reply = browser.getresponse()
        while reply.status == 200 and reply.read1(1 << 20):
            received[threading.get_ident()] = time.time()


def peak_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1000


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def children(pid):
    return [child for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()]


def behind_the_beat(times):
    """For rigs that poll once a second: a poll is due a second after the last one was due, or came if that is earlier.

    So lateness adds up from poll to poll, and a poll that never came is late by the wait for the next.
    """
    due = times[0] + 1
    for at in times[1:]:
        while True:
            yield due, max(at - due, 0.0)
            due = min(at, due) + 1
            if due > at + 0.1:  # or else this poll has to serve for the next one too
                break


def after_the_last(times):
    """For rigs that inspect, and so keep no beat: a poll is due a second after the last one."""
    return ((last + 1, max(at - last - 1, 0.0)) for last, at in itertools.pairwise(times))


def keep_fitting(store, service, seconds, received):
    """Lets the service run. Returns when that began and ended, and what it took."""
    demo = store.campaigns()[0]
    failed = next(o.unit for o in store.outcomes(*(run.id for run in store.runs(demo.id))).values() if o.first_failed)
    start, cpu, fits, fitted, fitter = time.time(), cpu_seconds(service.pid), -1, object(), 0.0
    while time.time() < start + seconds:
        if fitted != (fitted := store.last_fingerprint(demo.id)):  # a correction makes the service fit again
            give(store, "mode", "benchmark", "", unit=failed, arguments={"mode": f"wear {time.time()}", "in_use": True})
            fits += 1
        with suppress(OSError, IndexError):  # it has just ended
            fitter = max(fitter, sum(map(peak_mb, children(service.pid))))
        time.sleep(0.5)
    end, cpu = time.time(), cpu_seconds(service.pid) - cpu
    assert sum(at > end - 5 for at in received.values()) == STREAMS, "a stream has stopped"
    memory = f"{peak_mb(service.pid):.0f} MB, and {fitter:.0f} MB in the fit's process"
    return start, end, f"{memory}; {cpu / (end - start):.2f} of a core; {fits} fits"


def report(label, polls, lateness, start, end, cost):
    assert all(times[-1] > end - 1 for times in polls), "a rig has stopped polling"
    since = ([at for at in times if at > start - 1] for times in polls)
    late = sorted(by for times in since for due, by in lateness(times) if due < end)
    print(
        f"| {label} | {100 * sum(by < 0.1 for by in late) / len(late):.2f} % of {len(late):,} polls under 100 ms late "
        f"(99th percentile {1000 * late[len(late) * 99 // 100]:.0f} ms, worst {1000 * late[-1]:.0f} ms); {cost} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rigs", type=int, default=200)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument("--demo", type=Path, metavar="DIR", help="a finished `labctl demo`, to save running one")
    options = parser.parse_args()
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 20 * options.rigs + 1024), hard))
    numbers, ports = range(1, options.rigs + 1), itertools.count(1)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        demo, path = options.demo or folder / "demo", folder / "lab.toml"
        if not options.demo:  # its campaign is what the service fits
            subprocess.run([*LABCTL, "demo", "--dir", demo], check=True, capture_output=True)
        database = (
            stack.enter_context(closing(Server(durable=True))).new_database() if options.postgres else "labctl.db"
        )
        lab = write_lab(path, database, numbers, lambda _: f"tcp://127.0.0.1:{next(ports)}")
        sim = stack.enter_context(SimulatedLab(lab, own_ports=True))
        lab = write_lab(path, database, numbers, lambda name: sim.lab.instruments[name].address)
        store = stack.enter_context(open_store(lab))
        store.load(demo / "labctl.db")
        runs = store.runs(submit(store, lab, parse_plan(PLAN + "".join(GROUP.format(n=n) for n in numbers))).id)

        command = [*LABCTL, "serve", "--lab", path, "--port", "0"]
        service = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(service.terminate)
        started, received, seconds, rows = time.time(), {}, options.seconds, []
        port = urlsplit(service.stdout.readline().split()[-1]).port
        for _ in range(STREAMS):
            threading.Thread(target=watch, args=(port, received), daemon=True).start()

        def until_cycling(inspections=0):
            def cycling():
                lives = [live for live, _ in store.lives(*(run.id for run in runs)).values()]
                return sum(live.activity == "cycling" and live.inspections >= inspections for live in lives)

            since = time.time()
            while cycling() < len(runs):
                assert time.time() < since + 600 and service.poll() is None, "not all rigs have come to cycle"
                time.sleep(1)
            time.sleep(2)  # for the last of them to find its beat

        def measure(label, some, seconds, lateness=behind_the_beat):
            rows.append((label, some, lateness, keep_fitting(store, service, seconds, received)))

        until_cycling()
        print(f"All rigs were cycling after {time.time() - started:.0f} s", file=sys.stderr)
        measure(f"{len(runs)} rigs, {STREAMS} streams and fits", runs, seconds)

        service.send_signal(signal.SIGSTOP)
        time.sleep(3)
        service.send_signal(signal.SIGCONT)
        time.sleep(3)
        measure("from 3 s after a freeze of 3 s", runs, seconds / 2)

        for label, some in (("a tenth of the rigs", runs[::10]), ("all rigs", runs)):
            started = time.time()
            for run in some:
                give(store, "inspect", "benchmark", "", run=run.id)
            if others := [run for run in runs if run not in some]:
                measure(f"while {label} inspect: the other {len(others)}", others, seconds / 2)
            else:
                measure(f"while {label} inspect", runs, seconds / 2, after_the_last)
            until_cycling(inspections=int(some is runs))
            print(f"The inspections of {label} took {time.time() - started:.0f} s", file=sys.stderr)

        mute = set(random.Random(1).sample(list(lab.instruments), len(lab.instruments) // 10))
        for name in mute:
            sim.inject(name, "silent", duration=seconds)
        others = [run for run in runs if mute.isdisjoint(lab.rigs[run.rig].instruments)]
        measure(f"with {len(mute)} instruments mute: the other {len(others)} rigs", others, seconds)

        time.sleep(3)
        service.terminate()
        assert service.wait() == 0
        # Only now, because reading them would hold up the simulators.
        polls = {run.id: [at for at, _ in store.samples(run.id)] for run in runs}
        for label, some, lateness, measured in rows:
            report(label, [polls[run.id] for run in some], lateness, *measured)
        held = {alarm.run for alarm in store.alarms() if alarm.key == "database"}
        print(f"| runs that were ever held because a commit took too long | {len(held)} |")


if __name__ == "__main__":
    main()
