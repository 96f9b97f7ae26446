"""Building settings from a TOML file and overrides, with errors that a person can act on."""

import codecs
import difflib
import os
import tomllib
from numbers import Number
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from vs30scale.config import Settings
from vs30scale.config.base import SettingsGroup
from vs30scale.errors import Vs30Error

Group = TypeVar("Group", bound=SettingsGroup)

TOML_FORMAT_VERSION = 1
_PLAIN_VALUES = (str, Number, list, tuple, dict, os.PathLike, type(None))


def load_settings(
    group: type[Group], toml: str | os.PathLike[str] | None = None, /, **overrides: Any
) -> Group:
    """Validate the file's keys, if there is a file, and then the overrides that are not None."""
    given = {name: value for name, value in overrides.items() if value is not None}
    if toml is None:
        return _validated(group, given)
    path = Path(toml)
    stored = _read_toml(path)
    try:
        return _validated(group, {**_with_paths_resolved(group, stored, path), **given})
    except Vs30Error as error:
        raise Vs30Error(f"{path}{' with the given flags' if given else ''}: {error}") from None


def _with_paths_resolved(
    group: type[SettingsGroup], stored: dict[str, Any], path: Path
) -> dict[str, Any]:
    """Validate key by key: keys that only make sense together may be split over file and flags."""
    resolved = {}
    for name, value in stored.items():
        if name not in group.model_fields:
            raise Vs30Error(_unknown_key(group, name, value))
        field: Any = group.model_fields[name]
        annotation: Any = Annotated[(field.annotation, None, *field.metadata)]
        try:
            adapter = TypeAdapter(annotation)
            resolved[name] = adapter.validate_python(value, context={"folder": path.parent})
        except ValidationError as error:
            raise Vs30Error(_explain(group, error, name)) from None
    return resolved


def _validated(group: type[Group], values: dict[str, Any]) -> Group:
    try:
        return group.model_validate(values)
    except ValidationError as error:
        raise Vs30Error(_explain(group, error)) from None


def _explain(group: type[SettingsGroup], error: ValidationError, name: str = "") -> str:
    problem = error.errors()[0]
    name = name or str(next(iter(problem["loc"]), ""))
    if problem["type"] == "extra_forbidden":
        return _unknown_key(group, name, None)
    cause = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if not name:
        return f"{cause[0].upper()}{cause[1:]}."
    if not isinstance(problem["input"], _PLAIN_VALUES):
        return (
            f"The setting `{name}` cannot be a {type(problem['input']).__name__}. Settings are "
            "paths, names and numbers; `fit` and `predict` take arrays, tables and models."
        )
    cause = cause.replace("Input should", "it should")
    shown = "" if "://" in str(problem["input"]) else f" cannot be {problem['input']!r}"
    return f"The setting `{name}`{shown}: {cause}."


def _unknown_key(group: type[SettingsGroup], name: str, value: Any) -> str:
    if isinstance(value, dict):
        return f"Unknown table [{name}]. Settings stand at the top level, with no [section]."
    if name in Settings.model_fields:
        return f"The setting `{name}` is one of `run`, and does not apply here. Leave it out."
    known = list(group.model_fields)
    (nearest,) = difflib.get_close_matches(name.lower().replace("-", "_"), known, 1, cutoff=0)
    return f"Unknown setting {name!r}. The nearest is {nearest!r}."


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise Vs30Error(f"Cannot read the settings file {path}: {error.strerror}.") from None
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
        stored = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError:
        raise Vs30Error(
            f"{path} is not UTF-8 text. Save the settings as UTF-8; a DEM goes after --dem."
        ) from None
    except tomllib.TOMLDecodeError as error:
        hint = " Put Windows paths in 'single quotes'." if "\\" in text else ""
        raise Vs30Error(f"{path} is not valid TOML: {error}.{hint}") from None
    version = stored.pop("format_version", TOML_FORMAT_VERSION)
    if str(version) != str(TOML_FORMAT_VERSION):
        raise Vs30Error(
            f"{path} has format_version {version!r}, and this vs30scale reads "
            f"{TOML_FORMAT_VERSION}. Upgrade vs30scale."
        )
    return stored
