"""Settings of the three measures and the terrain classes."""

from typing import Literal

from vs30scale.config.base import SettingsGroup


class TerrainSettings(SettingsGroup):
    classes: Literal[8, 12, 16] = 16
    radius: int = 10
    tolerance_m: float = 0.0
