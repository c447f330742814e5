"""From --loss and the losses' own options to the library's loss object."""

from dataclasses import MISSING, dataclass, fields
from typing import Annotated, Any

from bmp_cli.cli.options import Group, Option
from bmp_cli.core.losses import LOSSES, Ball, Huber, Loss, PNorm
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
        name, *settings = (part.strip() for part in self.loss.split(":"))
        require_choice("loss", name, tuple(LOSSES))
        kind: Any = LOSSES[name]
        # A loss explains for itself a required parameter that is None.
        parameters = {
            each.name: None if each.default is MISSING else each.default for each in fields(kind)
        }
        for keyword, (owner, key) in LOSS_FLAGS.items():
            if (value := getattr(self, keyword)) is None:
                continue
            if owner is not kind:
                raise InputError(
                    f"`{keyword}` is for `loss` {owner.name}, but the loss is {name}. "
                    "Choose that loss, or leave the option out."
                )
            parameters[key] = value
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
