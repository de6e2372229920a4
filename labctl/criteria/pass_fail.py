"""The ways in which people write the result of a test that a unit passes or fails."""

from __future__ import annotations

import re

from labctl.errors import InputError
from labctl.quantities import FAIL, PASS

_PASSES = ("pass", "passed", "p", "ok", "good", "go", "io", "true", "yes", "✓", "✔")
_FAILS = ("fail", "failed", "f", "nok", "notok", "ng", "bad", "nogo", "nio", "false", "no", "✗", "✘")
_RESULTS = dict.fromkeys(_PASSES, PASS) | dict.fromkeys(_FAILS, FAIL)


def read_pass_fail(text: str) -> float:
    """Return `PASS` or `FAIL`. Numbers are refused, because 0 is a pass in one lab and a failure in the next."""
    result = _RESULTS.get(re.sub(r"[\s._-]", "", text).casefold())
    if result is None:
        raise InputError(f'"{text[:40]}" is neither pass nor fail; write "pass" or "fail" (or OK and NOK)')
    return result
