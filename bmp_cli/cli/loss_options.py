"""From --loss and the losses' own options to the library's loss object."""

from dataclasses import dataclass
from typing import Annotated

from bmp_cli.cli.options import Group, Option
from bmp_cli.core.losses import LOSSES, Ball, Huber, Loss, PNorm, parse_loss
from bmp_cli.core.validation import require_choice
from bmp_cli.errors import InputError

# Shorthands for NAME:key=value, which reaches any loss's parameters with no entry here.
LOSS_FLAGS: dict[str, tuple[type[Loss], str]] = {
    "huber_delta": (Huber, "delta"),
    "norm_p": (PNorm, "p"),
    "norm_power": (PNorm, "power"),
    "ball_radius": (Ball, "radius"),
}


@dataclass(frozen=True)
class LossOptions:
    loss: Annotated[
        str, Option(Group.MODEL, "NAME", f"What to minimise: {', '.join(LOSSES)}; see 'bmp list'.")
    ] = "ls"
    huber_delta: Annotated[
        float | None,
        Option(Group.MODEL, "X", "Required for huber: a larger residual is an outlier."),
    ] = None
    norm_p: Annotated[
        float | None, Option(Group.MODEL, "P", f"For pnorm: which norm. Default: {PNorm.p:g}.")
    ] = None
    norm_power: Annotated[
        float | None,
        Option(Group.MODEL, "Q", f"For pnorm: the norm's power. Default: {PNorm.power:g}."),
    ] = None
    ball_radius: Annotated[
        float | None,
        Option(
            Group.MODEL, "R", f"For ball: the residual norm that is free. Default: {Ball.radius:g}."
        ),
    ] = None

    def build(self) -> Loss:
        name = self.loss.partition(":")[0].strip()
        require_choice("loss", name, tuple(LOSSES))
        given = {}
        for keyword, (owner, key) in LOSS_FLAGS.items():
            if (value := getattr(self, keyword)) is None:
                continue
            if owner.name != name:
                raise InputError(
                    f"`{keyword}` is for `loss` {owner.name}, but the loss is {name}. "
                    "Choose that loss, or leave the option out."
                )
            given[key] = value
        return parse_loss(self.loss, **given)
