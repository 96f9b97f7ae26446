"""Settings of the interpolation of residuals."""

from vs30scale.config.base import SettingsGroup


class ResidualSettings(SettingsGroup):
    power: float | None = None
