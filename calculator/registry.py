"""Finding a problem's model, and checking the problem against it."""

from collections.abc import Iterable
from typing import Any

from ..protocol.errors import NOWHERE, InputError, Place, quote, suggest
from ..protocol.problem import IDENTIFIER_KEY, MEMORY_KEY, Setting
from .machine import describe_bytes, free_memory
from .model import Model
from .network.model import NetworkModel
from .parameters import Parameters, check_parameters, index_settings

MODELS: dict[str, Model[Any]] = {model.name: model for model in [NetworkModel()]}
DEFAULT_MODEL = NetworkModel.name


class TooLarge(InputError):
    """A sound problem that does not fit in this machine's memory."""


def load_problem(
    settings: Iterable[Setting], end: Place = NOWHERE, name: str | None = None
) -> tuple[Model[Any], Parameters]:
    """Return a problem's model and its checked keys.

    A missing key is reported at `end`, and `name` is for a problem that gives itself none.
    """
    given = index_settings(settings)
    choice = given.pop("model", Setting("model", DEFAULT_MODEL))
    model = MODELS.get(str(choice.value).lower())
    if model is None:
        hint = suggest(str(choice.value), MODELS) or f" Choose one of: {', '.join(MODELS)}."
        raise InputError(f"model: {quote(choice.value)} is not a model.{hint}", choice.place)
    given.pop(MEMORY_KEY.lower(), None)
    if identifier := given.pop(IDENTIFIER_KEY, None):
        given.setdefault("nombre", identifier._replace(key="nombre"))
    parameters = check_parameters(model.schema, given.values(), end)
    if name and "nombre" not in given:
        parameters = parameters.model_copy(update={"nombre": name})
    return model, parameters


def require_memory(model: Model[Any], parameters: Parameters, settings: Iterable[Setting]) -> None:
    """Refuse a problem that this machine has not the memory for."""
    needed = model.memory(parameters)
    if needed > 2**26 and needed > (free := free_memory()):
        places = (setting.place for setting in settings if setting.key.lower() == model.size_key)
        raise TooLarge(
            f"{model.size_key}: this problem needs {describe_bytes(needed)} of memory, and "
            f"{describe_bytes(free)} is free. {model.smaller}",
            next(places, NOWHERE),
        )
