"""One flat, validated set of settings, from flags, TOML or Python."""

from vs30scale.config.calibration import CalibrationSettings
from vs30scale.config.dem import DemSettings
from vs30scale.config.execution import ExecutionSettings
from vs30scale.config.output import OutputSettings
from vs30scale.config.priors import PriorSettings
from vs30scale.config.residuals import ResidualSettings
from vs30scale.config.sites import SiteSettings
from vs30scale.config.terrain import TerrainSettings


class Settings(
    DemSettings,
    SiteSettings,
    TerrainSettings,
    PriorSettings,
    ResidualSettings,
    CalibrationSettings,
    OutputSettings,
    ExecutionSettings,
):
    """Everything that a run can be told."""
