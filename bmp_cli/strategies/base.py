"""An answer in the design's coordinates, with how it came about."""

from dataclasses import dataclass
from typing import Any

from bmp_cli.core.problem import Iterate
from bmp_cli.run import StopReason

NO_ATOM_NOTE = "No atom stands out from the noise in `y`."


@dataclass(frozen=True)
class Outcome:
    iterate: Iterate
    reason: StopReason
    selection: dict[str, Any] | None = None
    notes: tuple[str, ...] = ()
