"""A test that is taken over: what its sheet says of each unit, which the record must give back unchanged."""

import csv
import io
import math

from tests.referee.texts import level


class Sheet:
    """An inspection sheet in CSV, with its units of measure in brackets."""

    def __init__(self, text):
        self._rows = {}
        for row in csv.DictReader(io.StringIO(text)):
            age = float(row["cycles"]) if "cycles" in row else 3600 * float(row["time [h]"])
            cells = ((heading.partition(" ["), cell) for heading, cell in row.items())
            values = {name: level(f"{cell} {unit[:-1]}") for (name, _, unit), cell in cells if unit and cell}
            self._rows.setdefault(row["unit"], []).append((age, values))

    def age(self, name):
        return max(age for age, _ in self._rows[name])

    def has(self, name, age, characteristic, value):
        cells = (values.get(characteristic, math.nan) for at, values in self._rows[name] if math.isclose(at, age))
        return any(math.isclose(cell, value, rel_tol=1e-9) for cell in cells)
