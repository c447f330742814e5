"""The name and the limits of the method in `bmp_cli.patches`, which takes no steps on atoms."""

from dataclasses import dataclass

from bmp_cli.core.features import features_named
from bmp_cli.solvers.base import Method


@dataclass(frozen=True)
class Patches(Method):
    name = "patches"
    summary = "For pictures and sound: shrinks overlapping patches, under any operator"
    supports = features_named("complex", "nonnegative")
