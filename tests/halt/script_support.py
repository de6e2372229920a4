"""A chamber whose units are tested by a script, and a script with children that outlive it."""

import json
import os
import sys

# It starts one plain child and one that detaches itself, and writes down all three process ids.
FAMILY = """import os, subprocess, sys, time
sleeper = [sys.executable, "-S", "-c", "import time; time.sleep(600)"]
children = [subprocess.Popen(sleeper, start_new_session=own) for own in (False, sys.platform == "linux")]
with open("pids.new", "w") as file:
    print(os.getpid(), *(child.pid for child in children), file=file)
os.replace("pids.new", "pids")
"""
PLAN = """name = "script"
thresholds = { selftest = "pass" }
[halt]
rig = "rack"
units = 2
stress = { temperature = "23 °C" }
[[halt.phase]]
name = "hot"
step = "temperature"
levels = ["60 °C", "80 °C", "100 °C"]
for = "30 s"
"""


def lab_text(
    run=(sys.executable, "functest.py"), timeout="30 s", measure="", top="", rig="", instruments="", rate="1 K/s"
):
    measure = measure or f'procedure = "command", run = {json.dumps(run)}, timeout = "{timeout}", no_answer = "fails"'
    return f"""{top}
[rigs.rack]
stations = 2
stress.temperature = {{ instrument = "chamber", min = "-60 °C", max = "170 °C", tolerance = "2 K", settle = "0.2 s" }}
simulate.stress.temperature = {{ rate = "{rate}", lag = "0.1 s" }}
measure.selftest = {{ {measure} }}
{rig}
[instruments]
chamber = {{ driver = "watlow-f4t", address = "tcp://127.0.0.1:1" }}
{instruments}
"""


def pids(folder):
    path = folder / "pids"
    return [int(word) for word in path.read_text().split()] if path.exists() else []


def is_gone(folder):
    """Return whether none of the processes that FAMILY wrote down is left."""
    for pid in pids(folder):
        try:
            os.kill(pid, 0)
        except ProcessLookupError:
            continue
        return False
    return True
