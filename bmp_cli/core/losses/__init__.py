"""The losses, one file each, and their registry."""

from dataclasses import MISSING, fields
from typing import Any

from bmp_cli.core.losses.ball import Ball
from bmp_cli.core.losses.base import LeastSquares, Loss
from bmp_cli.core.losses.custom import CustomLoss
from bmp_cli.core.losses.huber import Huber
from bmp_cli.core.losses.logistic import Logistic
from bmp_cli.core.losses.pnorm import PNorm
from bmp_cli.core.validation import require_choice
from bmp_cli.errors import InputError

__all__ = [
    "LOSSES",
    "Ball",
    "Huber",
    "LeastSquares",
    "Logistic",
    "Loss",
    "PNorm",
    "as_loss",
    "parse_loss",
]

LOSSES: dict[str, type[Loss]] = {
    loss.name: loss for loss in (LeastSquares, Huber, PNorm, Ball, Logistic)
}


def as_loss(loss: Any) -> Loss:
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, str):
        if loss == Huber.name:
            raise InputError("The Huber loss needs its delta: pass loss=Huber(delta).")
        return parse_loss(loss)
    has_methods = all(callable(getattr(loss, method, None)) for method in ("value", "gradient"))
    if not has_methods or isinstance(loss, type):
        raise InputError(
            "`loss` must be a name, or an object such as Huber(1.0) that has value(z, y) and "
            "gradient(z, y) methods."
        )
    return CustomLoss(loss)


def parse_loss(spec: str, **given: float) -> Loss:
    """The loss that NAME[:key=value]... describes. The keywords are defaults for its keys."""
    name, *settings = (part.strip() for part in spec.split(":"))
    require_choice("loss", name, tuple(LOSSES))
    kind: Any = LOSSES[name]
    # A loss explains for itself a required parameter that is None.
    parameters = {
        each.name: None if each.default is MISSING else each.default for each in fields(kind)
    } | given
    for setting in settings:
        key, _, text = setting.partition("=")
        if key not in parameters:
            offer = ", ".join(parameters) or "none"
            raise InputError(f"`loss` {name} has no parameter {key!r}. It takes {offer}.")
        try:
            parameters[key] = float(text)
        except ValueError:
            raise InputError(f"`loss` {name}: {key} must be a number, not {text!r}.") from None
    loss: Loss = kind(**parameters)
    return loss
