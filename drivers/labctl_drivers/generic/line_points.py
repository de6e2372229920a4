"""Points that are queries and commands in lines of text."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from labctl_drivers.errors import RefusedError, SettingsError
from labctl_drivers.generic.description import PLACEHOLDER, LineDescription, LinePoint
from labctl_drivers.generic.points import Points, Values, scaler
from labctl_drivers.links.lines import LineLink
from labctl_drivers.options import LineOptions
from labctl_drivers.roles import Identity
from labctl_drivers.settings import Settings

_SWITCH_WORDS = {"OFF": 0.0, "ON": 1.0}
_RESULT_KIND = "pass/fail result"
_RESULT_WORDS = dict.fromkeys(("PASS", "PASSED", "OK", "GOOD", "GO"), 1.0) | dict.fromkeys(
    ("FAIL", "FAILED", "NOK", "NG", "BAD", "NOGO", "NO-GO"), 0.0
)


class DescribedLineOptions(LineOptions):
    # A number or one letter, so that it cannot spell a command.
    bus_address: Annotated[int, Field(ge=0, le=255)] | Annotated[str, Field(pattern="^[A-Za-z]$")] | None = None


class LinePoints(Points):
    link: LineLink
    points: Mapping[str, LinePoint]

    def __init__(self, description: LineDescription, settings: Settings, options: DescribedLineOptions) -> None:
        self.link = LineLink(settings, options, multi_drop=options.bus_address is not None)
        self.points = description.points
        self._description = description
        self._address = options.bus_address
        templates = [description.identity.query, description.errors]
        templates += [text for point in self.points.values() for text in (point.query, point.command)]
        if self._address is None and any("{address" in text for text in templates if text):
            raise SettingsError("options.bus_address: missing, and the description uses {address}")
        self._queries = {name: (self._filled(point.query), scaler(point)) for name, point in self.points.items()}

    def _filled(self, template: str | None, value: float = 0.0, word: str | None = None) -> str:
        """Return a template with {address} and {value} filled in. A word takes the place of the number."""

        def fill(match: re.Match[str]) -> str:
            if match[1] == "address":
                return str(self._address)
            if word:
                return word
            return format(value, match[2]) if match[2] else f"{value:.9f}".rstrip("0").rstrip(".")

        return PLACEHOLDER.sub(fill, template or "")

    def identify(self) -> Identity:
        identity = self._description.identity
        found = self.link.greet(self._filled(identity.query), identity.pattern, self._description.model).groupdict("")
        return Identity(self._description.model, found.get("serial_number", ""), found.get("firmware", ""))

    def read(self, *names: str) -> Values:
        replies: dict[str, str] = {}  # several points may stand in one reply
        values = {}
        for name in names:
            point = self.points[name]
            query, scaled = self._queries[name]
            if query not in replies:
                replies[query] = self.link.ask(query)
            match = re.fullmatch(point.pattern, replies[query])
            fields = [field.strip() for field in (match[1] or "").split(",")] if match else []
            if len(fields) != point.count:
                raise self.link.garbled(replies[query])
            values[name] = [scaled(self._number(point, text)) for text in fields]
        return values

    def _number(self, point: LinePoint, text: str) -> float:
        """Read a field. Firmwares differ in the case of their words, and in whether a switch reads 1 or ON."""
        if text in point.words:
            return point.words[text]
        if point.unit.kind == _RESULT_KIND and not point.words and text.upper() in _RESULT_WORDS:
            return (_RESULT_WORDS[text.upper()] - point.offset) / point.scale
        words = {word.upper(): number for word, number in (point.words or _SWITCH_WORDS).items()}
        return words[text.upper()] if text.upper() in words and not self._is_measured(point) else self.link.number(text)

    @staticmethod
    def _is_measured(point: LinePoint) -> bool:
        """Check for a quantity with no words of its own, whose "OFF" is not a value of 0."""
        return not point.words and "unit" in point.model_fields_set

    def _write_raw(self, values: Mapping[str, float]) -> None:
        for name, raw in values.items():
            point = self.points[name]
            word = next((word for word, number in point.words.items() if number == raw), None)
            command = self._filled(point.command, raw, word)
            if point.reply is not None:
                reply = self.link.ask(command)
                if not re.fullmatch(point.reply, reply):
                    self.link.close()  # it may as well be the reply to something else
                    raise RefusedError(f'the instrument answered "{command}" with {reply[:80]!r}')
            elif self._description.errors:
                self.link.command(command, errors=self._filled(self._description.errors))
            else:
                # Only a reply shows that the command has been dealt with.
                identity = self._description.identity
                (reply,) = self.link.ask_all(self._filled(identity.query), after=[command])
                if not re.search(identity.pattern, reply, re.I):
                    raise self.link.garbled(reply)
