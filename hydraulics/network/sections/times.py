"""[TIMES], and the ways of writing a time."""

import re
from dataclasses import replace
from math import isnan, nan
from typing import Any

from hydraulics.durations import DAY
from hydraulics.network.model import Times
from hydraulics.network.sections.rows import Row, SectionTable, is_number, keyword
from hydraulics.network.spelling import misspelling_of

LONGEST_YEARS = 100

_TIME = re.compile(r"([-+\d.,:]+(?:E[-+]?\d+)?) ?([A-Z.]*)")
_PER_HOUR = {"SEC": 3600.0, "MIN": 60.0, "HOU": 1.0, "DAY": 1 / 24}
_SHORT_UNITS = {"S": "SEC", "H": "HOU", "HR": "HOU", "HRS": "HOU", "D": "DAY"}

_FIELDS = {"DURA": "duration", "HYDR": "hydraulic_step", "RULE": "rule_step", "STAR": "start_clock"}
_TWO_WORD_FIELDS = {"PATT": "pattern", "REPO": "report"}
_PASSED_OVER = ("QUAL", "STAT", "MINI")
_KEYWORDS = ("DURATION", "HYDRAULIC", "PATTERN", "REPORT", "RULE", "START")


def hours(row: Row, column: int) -> float:
    """The time that ends a row: 5.5, 5:30, 330 MIN or 5:30 AM. NaN if it is none."""
    written = " ".join(row.words[column:])
    match = _TIME.fullmatch(written.upper())
    value = _to_hours(row, match[1], match[2].replace(".", "")) if match else nan
    if not match or isnan(value):
        found = f"{written}, which is not a time" if written else "no time"
        row.error(f"has {found}; write it like 5.5, 5:30, 30 MIN, 2 DAYS or 5:30 PM")
    elif value > LONGEST_YEARS * 365 * 24:
        row.error(f"has {written}, which is more than {LONGEST_YEARS} years")
        return nan
    elif match[2] and not _epanet_reads(row.words[column:], value):
        row.respell(*row.words[:column], repr(value))
    return value


def _to_hours(row: Row, number: str, unit: str) -> float:
    parts = [row.to_float(part) for part in number.split(":")]
    if len(parts) > 3 or not all(part >= 0 for part in parts):
        return nan
    value = sum(part / size for part, size in zip(parts, (1, 60, 3600), strict=False))
    if unit == "AM":
        return value % 12 if value < 13 else nan
    if unit == "PM":  # "18 PM" is common, and can mean one thing only
        return value % 12 + 12 if value < 24 else nan
    per_hour = keyword(_SHORT_UNITS.get(unit, unit), _PER_HOUR) if unit else 1.0
    if per_hour is None or (len(parts) > 1 and per_hour != 1):
        return nan
    return value / per_hour if per_hour >= 1 else value * 24


def _epanet_reads(words: list[str], value: float) -> bool:
    if len(words) != 2:
        return False
    number, unit = words
    if unit.upper() in ("AM", "PM"):
        return value < 13 or float(re.split("[:,]", number)[0] or 0) < 13
    return ":" not in number and keyword(unit, _PER_HOUR) is not None


def read_times(table: SectionTable) -> Times:
    seconds: dict[str, Any] = {"rule_step": 0}
    for row in table:
        column = next((at for at, word in enumerate(row.words) if is_number(word)), None)
        row = replace(row, subject=" ".join(row.words[: column or 1]), ids=())
        if field := _field(row):
            if column is None and len(row) <= (1 if field == "duration" else 2):
                row.warn(field, "has no value, so EPANET's default stands")
                row.respell()
            elif not isnan(value := hours(row, column or len(row) - 1)):
                seconds[field] = int(3600 * value + 0.5)
    return _fitted(Times(**seconds))


def _field(row: Row) -> str | None:
    first = row.words[0].upper()
    if field := keyword(first, _FIELDS):
        return field
    if start := keyword(first, _TWO_WORD_FIELDS):
        end = keyword(row.word(1), {"TIME": "step", "STAR": "start"})
        if end is None:
            row.error(f"is not a time; use {start.upper()} TIMESTEP or {start.upper()} START")
        return end and f"{start}_{end}"
    if first.startswith(_PASSED_OVER):
        return None
    if meant := misspelling_of(first, _KEYWORDS):
        row.error(f"is not one of EPANET's times (did you mean {meant}?)")
    else:
        row.warn(f"time {first}", "is not one of EPANET's times and is passed over")
        row.respell()
    return None


def _fitted(times: Times) -> Times:
    pattern_step = times.pattern_step or 3600
    report_step = times.report_step or pattern_step
    step = min(times.hydraulic_step or 3600, pattern_step, report_step)
    return replace(
        times,
        hydraulic_step=step,
        pattern_step=pattern_step,
        report_step=report_step,
        report_start=times.report_start if times.report_start <= times.duration else 0,
        rule_step=min(times.rule_step or max(step // 10, 1), step),
        start_clock=times.start_clock % DAY,
    )
