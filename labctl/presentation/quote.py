"""The figure to quote and the label of a result, for all that shows them. This module must stay quick to import."""

from __future__ import annotations

from labctl.presentation.formats import Json

_KINDS = {"fisher": "Fisher", "weibayes": "Weibayes, β assumed"}
_REASONS = {
    "needs-more-failures": "needs more failures",
    "contradicted": "the data contradict the model",
    "extrapolated": "extrapolated too far beyond the test",
}


def quote_of(document: Json) -> Json | None:
    """Return the quote of an analysis. For one that was stored without, that is its calibrated bound, or its own."""
    if "quote" in document:
        quote: Json | None = document["quote"]
        return quote
    use = document.get("use") or {}
    for kind, b10 in (("calibrated", use.get("b10_calibrated")), (document.get("bounds"), use.get("b10"))):
        if b10 and b10["lower_one_sided"]:
            return {"b10": b10["estimate"], "lower_bound": b10["lower_one_sided"], "kind": kind}
    return None


def kind_of(quote: Json) -> str:
    """Return the kind of a quoted bound in words."""
    return _KINDS.get(quote["kind"], str(quote["kind"]))


def reason_of(document: Json) -> str:
    """Return in a few words why a result is not supported, or "" if it is or if only its warnings can say."""
    label = document.get("label", document.get("verdict"))  # a stored analysis may have it under the other key
    return _REASONS.get(label, "") if isinstance(label, str) else ""


def verdict_of(document: Json) -> Json | None:
    """Return whether the test passed and why, or None if its plan has no `accept`."""
    verdict = document.get("verdict")
    return verdict if isinstance(verdict, dict) else None


def verdict_word(verdict: Json) -> str:
    return {True: "PASSED", False: "FAILED", None: "NOT DECIDED"}[verdict["passed"]]


def needs_no_estimate(document: Json) -> bool:
    """Return whether a test that is judged by its failures alone gave no life estimate, which is then no fault."""
    verdict = verdict_of(document)
    return verdict is not None and "b10" not in verdict["judged_on"] and is_refused(document)


def is_refused(document: Json) -> bool:
    """Return whether a life test has neither a fit nor a bound. Its first warning then says why."""
    return document["kind"] == "life" and not (document["fitted"] or document.get("quote"))
