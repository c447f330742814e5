"""The losses, one file each, and their registry."""

from typing import Any

from bmp_cli.core.losses.ball import Ball
from bmp_cli.core.losses.base import Loss
from bmp_cli.core.losses.custom import CustomLoss
from bmp_cli.core.losses.huber import Huber
from bmp_cli.core.losses.least_squares import LeastSquares
from bmp_cli.core.losses.logistic import Logistic
from bmp_cli.core.losses.pnorm import PNorm
from bmp_cli.core.validation import require_choice
from bmp_cli.errors import InputError

__all__ = ["LOSSES", "Ball", "Huber", "LeastSquares", "Logistic", "Loss", "PNorm", "as_loss"]

LOSSES: dict[str, type[Loss]] = {
    loss.name: loss for loss in (LeastSquares, Huber, PNorm, Ball, Logistic)
}


def as_loss(loss: Any) -> Loss:
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, str):
        require_choice("loss", loss, tuple(LOSSES))
        if loss == Huber.name:
            raise InputError("The Huber loss needs its delta: pass loss=Huber(delta).")
        return LOSSES[loss]()
    if not all(callable(getattr(loss, method, None)) for method in ("value", "gradient")):
        raise InputError("`loss` must be a name, or have value(z, y) and gradient(z, y) methods.")
    return CustomLoss(loss)
