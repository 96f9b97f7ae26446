"""Settings that say how to read the site table."""

from pydantic import Field

from vs30scale.config.base import Location, SettingsGroup


class SiteSettings(SettingsGroup):
    sites: Location | None = None
    columns: dict[str, str] = Field(default_factory=dict)
