"""The built-in harvest rules by name."""

from mcfish.advice.rules.rule import AdviceSettings
from mcfish.advice.rules.standard import (
    ConstantCatch,
    ConstantF,
    HockeyStick,
    Ices,
    Precautionary,
    Steps,
)

RULES: dict[str, type[AdviceSettings]] = {
    "constant_f": ConstantF,
    "constant_catch": ConstantCatch,
    "hockey_stick": HockeyStick,
    "ices": Ices,
    "steps": Steps,
    "precautionary": Precautionary,
}
