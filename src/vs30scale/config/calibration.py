"""Settings that choose the model and say how it is scored."""

from typing import Literal

from vs30scale.config.base import SettingsGroup


class CalibrationSettings(SettingsGroup):
    model: str = "auto"
    residuals: Literal["auto", "none", "idw", "kriging"] = "auto"
    seed: int = 0
