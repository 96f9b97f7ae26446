"""Velocities and lengths in SI, whatever unit a setting or a heading gives."""

import re

import numpy as np

from vs30scale.errors import Vs30Error
from vs30scale.grid import Floats
from vs30scale.tables.numbers import reads_either_way
from vs30scale.tables.table import Table

FOOT_M = 0.3048
#: No ground is slower or faster than this, in m/s.
SLOWEST, FASTEST = 10.0, 6000.0

_METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": FOOT_M}
_VELOCITY = re.compile(
    r"(?<![a-z])(?:(km|cm|m|ft|feet)[ _/.·]*(?:per[ _])?p?s(?:ec(?:ond)?)?|f(?:ps))(?![a-z])"
)
_LENGTH = re.compile(r"(?<![a-z])(km|cm|mm|m|ft|feet|foot)(?![a-z/])")


def _metres_in(label: str, pattern: re.Pattern[str]) -> float:
    found = pattern.search(label.casefold())
    return _METRES.get(found[1], FOOT_M) if found else 1.0


def lengths_m(table: Table, column: int | None, unit: str | None) -> Floats:
    """A column in metres. ``unit`` wins over the heading's; with neither, it is in metres."""
    label = "" if column is None else table.label(column)
    return table.numbers(column) * _metres_in(unit or label, _LENGTH)


def velocities_m_s(table: Table, column: int, unit: str | None, setting: str) -> Floats:
    """A column of shear-wave velocities in m/s; ``setting`` is where the user gives ``unit``."""
    values = table.numbers(column) * _metres_in(unit or table.label(column), _VELOCITY)
    positive = values[values > 0]
    heading = table.headings[column]
    if positive.size and (positive < SLOWEST).all():
        raise Vs30Error(
            f"{table.source}: every value of {heading!r} is under {SLOWEST:g} m/s. "
            f'Are they in km/s? Then set {setting} to "km/s".'
        )
    if positive.size and (positive > FASTEST).all():
        raise Vs30Error(
            f"{table.source}: every value of {heading!r} is over {FASTEST:g} m/s. Check {setting}."
        )
    for row in np.flatnonzero((values > 0) & (values < SLOWEST)):
        if column not in table.numeric and reads_either_way(table.cells[row, column]):
            raise Vs30Error(
                f"{table.describe_cell(row, column)} reads as {values[row]:g} m/s, by the table's "
                "decimal mark. If the mark groups thousands, take it out or set decimal."
            )
    return values
