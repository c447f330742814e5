"""The losses, one file each, and their registry."""

from typing import Any

from bmp_cli.core.losses.base import Loss
from bmp_cli.core.losses.least_squares import LeastSquares
from bmp_cli.core.validation import require_choice

__all__ = ["LOSSES", "LeastSquares", "Loss", "as_loss"]

LOSSES: dict[str, type[Loss]] = {loss.name: loss for loss in (LeastSquares,)}


def as_loss(loss: Any) -> Loss:
    if isinstance(loss, Loss):
        return loss
    require_choice("loss", loss, tuple(LOSSES))
    return LOSSES[loss]()
