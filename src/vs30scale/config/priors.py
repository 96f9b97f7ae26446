"""Settings of the priors."""

from vs30scale.config.base import Location, SettingsGroup


class PriorSettings(SettingsGroup):
    cratons: Location | None = None
    geology: Location | None = None
