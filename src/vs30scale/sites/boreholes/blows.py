"""Blow counts of the standard penetration test, as drillers write them."""

import math
import re

from vs30scale.tables.numbers import parse_number, tidy

FULL_DRIVE_MM = 300.0
#: A test is stopped at this many blows, so a bare refusal stands for at least as many.
REFUSAL_BLOWS = 50.0

# A number this large is a code for "no test", or belongs to another column.
_NO_COUNT_FROM = 999
_NUMBER = r"\d+(?:[.,]\d+)?"
_LAST_DRIVE = re.compile(
    rf"(?<![\d.])(\d+)\s*(?:blows\s*)?(?:/|for|in|@)\s*({_NUMBER})"
    r"\s*(mm|cm|m|in[a-z.]*|\"|'')?[\s*)]*$"
)
_LOWER_BOUND = re.compile(rf"(?:>=?|≥)\s*({_NUMBER})|({_NUMBER})\s*(?:\+|r|ref\w*)")
_INCREMENTS = re.compile(r"(\d+)(?:\s*[-/,+]\s*\d+){2,3}")
_WITH_DETAIL = re.compile(r"(\d+)\s*\(.*\)")
_REFUSAL = re.compile(r"r|ref\.?|refusal|refused|bounc\w*")
_SANK = re.compile(r"(?:woh|wor|wh|wr|sank|self.?weight)\b.*")
_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_INCH_MM = 25.4


def parse_blows(cell: str, in_feet: bool = False) -> tuple[float, bool]:
    """Blows for a full drive (NaN if unreadable), and whether the test was a refusal.

    A part drive is scaled to 300 mm, so the count may be infinite. Its penetration, if it has no
    unit, is in mm over 30; otherwise in cm, or in inches in a log whose depths are in feet.
    """
    text = re.sub(r"^n\s*[=:]?\s*(?=[\d>≥])", "", tidy(cell).casefold().replace("”", '"'))
    if not math.isnan(count := parse_number(text)):
        return (count if 0 <= count < _NO_COUNT_FROM else math.nan), False
    if _SANK.fullmatch(text):
        return 0.0, False
    if _REFUSAL.fullmatch(text):
        return REFUSAL_BLOWS, True
    if found := _LOWER_BOUND.fullmatch(text):
        return parse_number(found[1] or found[2]), True
    if _INCREMENTS.fullmatch(text) and not re.search(r"[-,+]\d+\s*/", text):
        # The first 150 mm seat the sampler and do not count.
        return float(sum(map(int, re.findall(r"\d+", text)[1:3]))), False
    if (found := _WITH_DETAIL.fullmatch(text)) and not re.search('for|mm|cm|"', text):
        return float(found[1]), False
    # The last drive named is the main one: "50 (25 for 70mm/50 for 70mm)", "12,30,50/10cm".
    found = _LAST_DRIVE.search(text)
    if found is None or (not found[3] and text.count("/") > 1):
        return math.nan, False
    blows, length = float(found[1]), parse_number(found[2])
    if found[3]:
        length *= _MM.get(found[3], _INCH_MM)
    elif length <= 30:
        length *= _INCH_MM if in_feet else 10.0
    if abs(length - FULL_DRIVE_MM) < 6:
        return blows, False
    return (blows * FULL_DRIVE_MM / length if length else math.inf), length < FULL_DRIVE_MM
