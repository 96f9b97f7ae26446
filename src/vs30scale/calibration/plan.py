"""Which models are tried on a set of sites, and what takes their place when the sites are few."""

from typing import NamedTuple

import pandas as pd

from vs30scale.calibration.folds import FOLDS
from vs30scale.config import Settings
from vs30scale.models.registry import default_prior, get_prior_kind

_FITTED_PRIORS = ("slope-fit", "classes", "terrain")


class Plan(NamedTuple):
    #: Both from the simplest.
    priors: tuple[str, ...]
    residuals: tuple[str, ...]
    #: What was done for want of sites, to follow "There are only 3 sites".
    fallback: str | None = None


def candidate_priors(settings: Settings) -> tuple[str, ...]:
    if settings.model != "auto":
        return (settings.model,)
    names = (default_prior(settings), *_FITTED_PRIORS)
    return tuple(sorted(names, key=lambda name: get_prior_kind(name).complexity))


def candidate_residuals(settings: Settings, sites: pd.DataFrame) -> tuple[str, ...]:
    """Kriging counts as simpler than IDW: it smooths noise, and fades with distance."""
    if settings.zones:
        return ("local-means",)
    if settings.residuals != "auto":
        return (settings.residuals,)
    mixed = sites["auxiliary"].nunique() == 2
    return ("none", "kriging", "idw", *(["local-means"] if mixed else []))


def make_plan(sites: pd.DataFrame, settings: Settings) -> Plan:
    """With too few sites to choose by, `auto` is a published prior. A named model is kept."""
    priors, residuals = candidate_priors(settings), candidate_residuals(settings, sites)
    if len(sites) >= settings.min_sites:
        return Plan(priors, residuals)
    published, fallback = default_prior(settings), None
    if len(priors) > 1:
        priors = (published,)
        fallback = (
            f"too few to choose a model (min_sites = {settings.min_sites}): "
            f"falling back to the published prior {published}"
        )
    elif get_prior_kind(priors[0]).needs_sites and len(sites) < FOLDS:
        fallback = f"too few to fit {priors[0]}: falling back to the published prior {published}"
        priors = (published,)
    if len(residuals) > 1:
        residuals = ("kriging",)
        fallback = (
            f"{fallback}, kriged near the sites"
            if fallback
            else "too few to choose how to interpolate: falling back to kriging"
        )
    return Plan(priors, residuals, fallback)
