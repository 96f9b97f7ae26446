"""Settings of the three measures and the terrain classes."""

import re
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from vs30scale.config.base import SettingsGroup, resolve_location

MEASURES = ("slope", "texture", "convexity")


class TerrainSettings(SettingsGroup):
    classes: Literal[8, 12, 16] = Field(16, description="Number of terrain classes.")
    # The kernels count a row of the disc in a signed byte, and a GPU holds it in shared memory.
    radius: int = Field(
        10, ge=1, le=50, description="Radius, in cells, of the disc for texture and convexity."
    )
    tolerance_m: float = Field(
        0.0, ge=0, le=1000, description="Differences of height up to this count as none."
    )
    thresholds: tuple[tuple[float, float, float], ...] | str | None = Field(
        None,
        description="In place of the region's own: [slope°, texture %, convexity %] for each "
        'level, "global" for an estimate of the global ones, or the model.json of an earlier run.',
    )

    @field_validator("classes", mode="before")
    @classmethod
    def _whole_number(cls, value: Any) -> Any:
        return int(value) if isinstance(value, str) and value.isdecimal() else value

    @field_validator("thresholds", mode="before")
    @classmethod
    def _read_thresholds(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str) and re.fullmatch(r"[-+\d.,;eE\s]*,[-+\d.,;eE\s]*", value):
            value = [level.split(",") for level in value.split(";") if level.strip()]
        value = getattr(value, "levels", value)
        if isinstance(value, list | tuple):
            return check_levels(value)
        return value if value == "global" else resolve_location(value, info)


def check_levels(levels: Any) -> tuple[tuple[float, float, float], ...]:
    """Thresholds as a row of three numbers a level, from rows or from tables keyed by measure."""
    try:
        rows = [[row[m] for m in MEASURES] if isinstance(row, Mapping) else row for row in levels]
        checked = tuple((float(slope), float(a), float(b)) for slope, a, b in rows)
    except (KeyError, TypeError, ValueError):
        raise ValueError("each level needs three numbers: slope, texture and convexity") from None
    if not 1 <= len(checked) <= 3:
        raise ValueError(f"there must be 1, 2 or 3 levels, not {len(checked)}")
    if not all(0 <= slope <= 90 and 0 <= a <= 100 and 0 <= b <= 100 for slope, a, b in checked):
        raise ValueError("slopes must be 0 to 90 degrees, texture and convexity 0 to 100 per cent")
    slopes = [level[0] for level in checked]
    if slopes != sorted(slopes, reverse=True):
        raise ValueError("the levels must go from the steepest slope to the gentlest")
    return checked
