"""What all groups of settings share."""

import os
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo


class SettingsGroup(BaseModel):
    """Settings that one part of the job reads. A key, its flag and its argument share one name."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def resolve_location(value: Any, info: ValidationInfo) -> Any:
    """Make a path absolute, from the TOML file's folder if it came from one; leave a URL alone."""
    if not isinstance(value, str | os.PathLike):
        return value
    text = os.fspath(value)
    if not text:
        raise ValueError("the path is empty")
    if any(escape in text for escape in "\b\t\n\f\r"):
        raise ValueError("a backslash began an escape. Put Windows paths in 'single quotes'")
    if "://" in text:
        return text
    folder = (info.context or {}).get("folder", "")
    return os.path.abspath(os.path.join(folder, os.path.expanduser(text)))


def split_commas(value: Any) -> Any:
    """Take a list as a flag gives it: ``a,b,c``."""
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


def one_or_many(value: Any) -> Any:
    """Take a single value where a list is allowed."""
    return [value] if isinstance(value, str | os.PathLike) else value


Location = Annotated[str, BeforeValidator(resolve_location)]
