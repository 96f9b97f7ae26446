"""Chooses rows by a condition such as ``Vs30 Code in (0, 1) and quality != 3``.

The condition is parsed here and compared with cells; nothing in it is ever run as code.
"""

import math
import operator
import re
from typing import NoReturn

import numpy as np

from vs30scale.errors import Vs30Error
from vs30scale.tables.numbers import parse_number
from vs30scale.tables.table import Flags, Table

_QUOTES = "\"'`"
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|`[^`]*`|[=!<>]=|[=<>(),\[\]]|[^\s=!<>(),\[\]]+|\S""")
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISONS = {"=", "==", "!=", "in", "not", *_ORDERINGS}
_MAX_DEPTH = 50


def passing_rows(table: Table) -> Flags:
    """Which rows meet the table's ``sites_filter``: all, if it has none. Refuses to keep none."""
    condition = table.settings.sites_filter
    if not condition or not condition.strip():
        return np.ones(len(table), dtype=bool)
    passing = _Condition(condition, table).evaluate()
    if not passing.any():
        raise Vs30Error(f"{table.source}: no row meets the filter {condition!r}. Check its values.")
    return passing


class _Condition:
    """A recursive-descent parser whose every rule gives the rows for which it holds."""

    def __init__(self, text: str, table: Table) -> None:
        self.text, self.table = text, table
        self.tokens = list(_TOKEN.finditer(text))
        self.at = 0

    def evaluate(self) -> Flags:
        rows = self._either(0)
        if self._next():
            self._fail("`and`, `or` or the end")
        return rows

    def _either(self, depth: int) -> Flags:
        rows = self._both(depth)
        while self._take("or"):
            rows = rows | self._both(depth)
        return rows

    def _both(self, depth: int) -> Flags:
        rows = self._single(depth)
        while self._take("and"):
            rows = rows & self._single(depth)
        return rows

    def _single(self, depth: int) -> Flags:
        if depth > _MAX_DEPTH:
            self._fail("fewer brackets")
        if self._take("not"):
            return ~self._single(depth + 1)
        if self._take("("):
            rows = self._either(depth + 1)
            if not self._take(")"):
                self._fail("a closing bracket")
            return rows
        return self._comparison()

    def _comparison(self) -> Flags:
        heading, _ = self._phrase(_COMPARISONS, "a column")
        if not self._next():
            self._fail("a comparison")
        column = self.table.named(heading)
        if (sign := self._next()) in _ORDERINGS:
            self.at += 1
            limit = parse_number(self._value()[0])
            if math.isnan(limit):
                self.at -= 1
                self._fail(f"a number after {sign}")
            return _ORDERINGS[sign](self.table.numbers(column), limit)
        if self._take("=", "=="):
            return self._among(column, [self._value()])
        if self._take("!="):
            return ~self._among(column, [self._value()])
        negated = self._take("not")
        if not self._take("in"):
            self._fail("`in`")
        bracketed = self._take("(", "[")
        values = [self._value()]
        while self._take(","):
            values.append(self._value())
        if bracketed and not self._take(")", "]"):
            self._fail("a closing bracket")
        return self._among(column, values) ^ negated

    def _among(self, column: int, values: list[tuple[str, bool]]) -> Flags:
        """Text matches in any case. An unquoted number also matches its other spellings."""
        texts = {text.casefold() for text, _ in values}
        rows = np.array([cell.casefold() in texts for cell in self.table.text(column)], dtype=bool)
        numbers = [parse_number(text) for text, quoted in values if not quoted]
        if np.isfinite(numbers).any():
            rows |= np.isin(self.table.numbers(column), numbers)
        return rows

    def _value(self) -> tuple[str, bool]:
        return self._phrase({"and", "or", ",", "(", ")", "[", "]", "!", *_COMPARISONS}, "a value")

    def _phrase(self, stops: set[str], what: str) -> tuple[str, bool]:
        """A quoted text, or the words up to one of ``stops``; and whether it was quoted."""
        first = self.at
        while self._next() and self._next() not in stops:
            self.at += 1
        if self.at == first:
            self._fail(what)
        text = self.text[self.tokens[first].start() : self.tokens[self.at - 1].end()]
        if text[0] not in _QUOTES:
            return text, False
        if self.at > first + 1 or len(text) < 2 or text[-1] != text[0]:
            self.at = first
            self._fail(f"{what} inside one pair of quotes")
        return text[1:-1], True

    def _next(self) -> str:
        return self.tokens[self.at][0].casefold() if self.at < len(self.tokens) else ""

    def _take(self, *words: str) -> bool:
        found = self._next() in words
        self.at += found
        return found

    def _fail(self, expected: str) -> NoReturn:
        place = repr(self.text[self.tokens[self.at].start() :]) if self._next() else "the end"
        raise Vs30Error(
            f"The filter {self.text!r} needs {expected} at {place}. Write conditions such as "
            "`code in (0, 1)` or `depth >= 30`, joined by `and` or `or`."
        )
