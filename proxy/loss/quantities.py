"""Rates, counts and durations as people type them. Each parser raises ValueError with what it expected."""

import re

_NUMBER = r"(?:[0-9]{1,12}(?:\.[0-9]{0,20})?|\.[0-9]{1,20})"


def parse_number(text: str) -> float:
    if not re.fullmatch(_NUMBER, text):
        raise ValueError("expected a number")
    return float(text)


def parse_count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,12}", text):
        raise ValueError("expected a whole number of packets")
    return int(text)


def parse_rate(text: str) -> float:
    """A percentage as a fraction. The sign is required: a bare 0.5 could mean 0.5 % or 50 %."""
    if text == "0":
        return 0.0
    found = re.fullmatch(rf"({_NUMBER})\s*%", text)
    if not found or float(found[1]) > 100:
        raise ValueError("expected a percentage from 0% to 100%")
    return float(found[1]) / 100


def parse_seconds(text: str) -> float:
    if text == "0":
        return 0.0
    found = re.fullmatch(rf"({_NUMBER})\s*(ms|s)", text, re.IGNORECASE)
    if not found:
        raise ValueError("expected a time in ms or s")
    return float(found[1]) / (1000 if found[2].lower() == "ms" else 1)
