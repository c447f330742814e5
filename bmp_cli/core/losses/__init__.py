"""The losses, one file each, and their registry."""

from functools import lru_cache
from typing import Any

from bmp_cli.core.losses.ball import Ball
from bmp_cli.core.losses.base import LeastSquares, Loss, ResidualLoss
from bmp_cli.core.losses.custom import CustomLoss
from bmp_cli.core.losses.huber import Huber
from bmp_cli.core.losses.logistic import Logistic
from bmp_cli.core.losses.pnorm import PNorm
from bmp_cli.core.losses.poisson import Poisson
from bmp_cli.core.specs import build_from_spec
from bmp_cli.errors import InputError

__all__ = [
    "LOSSES",
    "Ball",
    "Huber",
    "LeastSquares",
    "Logistic",
    "Loss",
    "PNorm",
    "ResidualLoss",
    "as_loss",
    "parse_loss",
]

LOSSES: dict[str, type[Loss]] = {
    loss.name: loss for loss in (LeastSquares, Huber, PNorm, Ball, Logistic, Poisson)
}


def as_loss(loss: Any) -> Loss:
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, str):
        return _parsed(loss)
    has_methods = all(callable(getattr(loss, method, None)) for method in ("value", "gradient"))
    if not has_methods or isinstance(loss, type):
        raise InputError(
            "`loss` must be a name, or an object such as Huber(1.0) that has value(z, y) and "
            "gradient(z, y) methods."
        )
    return CustomLoss(loss)


def parse_loss(spec: str, **given: float) -> Loss:
    """The loss that NAME[:key=value]... describes. The keywords are defaults for its keys."""
    loss: Loss = build_from_spec("loss", spec, LOSSES, given, (float,))
    return loss


_parsed = lru_cache(parse_loss)
