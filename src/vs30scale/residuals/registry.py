"""The interpolators of residuals, by name."""

from typing import Any

from pydantic import ValidationError

from vs30scale.errors import Vs30Error
from vs30scale.residuals.idw import Idw, IdwField
from vs30scale.residuals.kriging import KrigedField, Kriging

ResidualModel = Idw | Kriging
ResidualField = IdwField | KrigedField

_MODELS: dict[str, type[Idw] | type[Kriging]] = {Idw.kind: Idw, Kriging.kind: Kriging}


def from_dict(data: dict[str, Any]) -> ResidualModel:
    """The model that ``to_dict`` described."""
    try:
        if data["kind"] in _MODELS:
            return _MODELS[data["kind"]].from_dict(data)
        cause = f"{data['kind']!r} is neither of {' and '.join(_MODELS)}"
    except KeyError as error:
        cause = f"{error} is missing"
    except ValidationError as error:
        cause = "; ".join(f"{each['loc'][0]}: {each['msg']}" for each in error.errors())
    except (TypeError, ValueError) as error:
        cause = str(error).rstrip(".")
    raise Vs30Error(f"The model's residuals cannot be read ({cause}); fit the model again.")
