"""The options that a job uses, as one typed set of names.

A solver or a shortcut declares the features that it supports, and runs only if those in use are
among them. So a new option is never ignored: whatever has not heard of it steps aside.
"""

from dataclasses import MISSING, fields
from functools import cache
from typing import Any, Literal, TypeAlias

OfModel = Literal["any loss", "many classes", "intercept", "ridge", "groups", "joint", "keep"]
OfBounds = Literal["nonnegative", "sum_to_one"]
OfData = Literal["complex", "weights", "own_weights", "dictionary", "column_norms", "init"]
OfHeldOut = Literal["validation", "test", "cv"]
OfPlan = Literal["plain", "select", "refine", "prune", "prior", "spreads"]
OfStop = Literal["sparsity", "noise", "tol", "max_iter", "max_time"]
Feature: TypeAlias = OfModel | OfBounds | OfData | OfHeldOut | OfPlan | OfStop
Features: TypeAlias = frozenset[Feature]


def features_named(*names: Feature) -> Features:
    return frozenset(names)


def features_of(options: Any) -> Features:
    """Those of a dataclass's optional fields that are in use."""
    return frozenset(
        feature
        for name, feature, default in _optional_fields(options.__class__)
        if (value := getattr(options, name)) is not default and _differs(value, default)
    )


def _differs(value: Any, default: Any) -> bool:
    if default is None:  # any value counts, even 0 or an array
        return True
    return bool(value if default is False else value != default)


@cache
def _optional_fields(kind: type[Any]) -> list[tuple[str, Any, Any]]:
    return [
        (
            each.name,
            "any loss" if each.name == "loss" else each.name.removeprefix("has_"),
            each.default,
        )
        for each in fields(kind)
        if not each.kw_only and each.default is not MISSING
    ]
