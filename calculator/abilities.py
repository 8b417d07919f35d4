"""What this calculator can do, in the words of `protocol.abilities`."""

from ..protocol.abilities import model_ability
from .registry import all_models

BESIDES_MODELS = (
    "task=likelihood",
    "compartments:method=binomial",
    "compartments:method=exact",
    "compartments:transmission=contacts",
    "compartments:contacts_file",
    "compartments:group_cases",
)
"""Each must be in `protocol.abilities.ADDED` too, or no problem is seen to need it."""


def list_abilities() -> list[str]:
    """Return what a worker here can take, the installed plug-in models included."""
    return sorted([*map(model_ability, all_models()), *BESIDES_MODELS])
