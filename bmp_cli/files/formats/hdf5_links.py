"""Find the objects of an HDF5 file without ever opening another file, as h5py would."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import h5py

MAX_SOFT_LINKS = 16  # more on one path means a loop
MATLAB_INTERNALS = ("#refs#", "#subsystem#")


class BadLink(NamedTuple):
    problem: str


def resolve(start: h5py.Group, name: str) -> Any:
    """The object at `name`, a BadLink if it is not in this file, or None if there is no `name`."""
    node, soft_targets = start, list[str]()
    steps = deque(_steps(name))
    while steps:
        step = steps.popleft()
        if not isinstance(node, h5py.Group) or not node.id.links.exists(step.encode()):
            if not soft_targets:
                return None
            return BadLink(f"is a link to {soft_targets[-1]}, which is missing. Name another.")
        link = node.get(step, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            target = f"{link.filename}:{link.path}"
            return BadLink(f"is a link into another file. Name {target} itself.")
        if isinstance(link, h5py.SoftLink):
            soft_targets.append(link.path)
            if len(soft_targets) > MAX_SOFT_LINKS:
                return BadLink("is a link that leads round in a loop. Name another.")
            steps.extendleft(reversed(_steps(link.path)))
            if link.path.startswith("/"):
                node = start.file
        else:
            node = node[step]
    return node


def walk(file: h5py.File, is_leaf: Callable[[Any], bool]) -> Iterator[tuple[str, Any]]:
    """Each leaf with its name. A group that several links lead to is entered once."""
    if is_leaf(file):
        yield "/", file
        return
    root = file["/"]
    pending, seen = deque([("", root)]), {root.id}
    while pending:
        prefix, group = pending.popleft()
        for key in group:
            if key in MATLAB_INTERNALS:
                continue
            if isinstance(key, bytes):
                yield f"{prefix}{key!r}", BadLink("has a name that is not UTF-8. Rename it.")
                continue
            node = resolve(group, key)
            if node is None:
                raise ValueError(f"the entry {key!r} is listed but missing")
            if is_leaf(node):
                yield prefix + key, node
            elif node.id not in seen:
                seen.add(node.id)
                pending.append((f"{prefix}{key}/", node))


def _steps(name: str) -> list[str]:
    return [step for step in name.split("/") if step not in ("", ".")]
