"""Judges readings against thresholds, and finds each unit's crossing. No I/O."""

from labctl.criteria.crossing import Crossing, Value, find_crossing, no_longer_read
from labctl.criteria.outcome import Rule, derive_outcome
from labctl.criteria.pass_fail import read_pass_fail
from labctl.criteria.readings import initial_values, reading_verdict, reading_verdicts, values_of
from labctl.criteria.threshold import (
    Bound,
    Multiple,
    Threshold,
    Within,
    bounds_for,
    is_pass_fail,
    parse_threshold,
    thresholds_for,
    verdict,
    without_limit,
)

__all__ = [
    "Bound",
    "Crossing",
    "Multiple",
    "Rule",
    "Threshold",
    "Value",
    "Within",
    "bounds_for",
    "derive_outcome",
    "find_crossing",
    "initial_values",
    "is_pass_fail",
    "no_longer_read",
    "parse_threshold",
    "read_pass_fail",
    "reading_verdict",
    "reading_verdicts",
    "thresholds_for",
    "values_of",
    "verdict",
    "without_limit",
]
