"""An example of a functional test. labctl runs it once for each reading of each unit, in this folder.

Its last line of output is the result: `pass`, or `fail` and any text. If it crashes, or outlasts the `timeout` in
lab.toml, that is no answer. Whatever it prints before the last line is ignored.

This one sends a line to the unit's serial port, and expects OK. The ports and the dialogue are made up: put in
your own. To try it alone, set the variable LABCTL_STATION to 1, and run `python functest.py`.
"""

import os

import serial

PORTS = {"1": "/dev/ttyUSB0", "2": "/dev/ttyUSB1"}  # by station; on Windows, like "COM3"

# There are also LABCTL_UNIT, the unit's name, and LABCTL_STRESS, such as {"temperature": 353.15} in SI units.
with serial.serial_for_url(PORTS[os.environ["LABCTL_STATION"]], baudrate=115_200, timeout=5) as port:
    port.write(b"SELFTEST\n")
    reply = port.readline().decode("ascii", errors="replace").strip()

print("pass" if reply == "OK" else f"fail {reply or 'the unit is silent'}")
