"""The compile cache, on a function that compiles in a moment."""

import errno
import runpy
import sys
from collections import namedtuple
from types import ModuleType

import numba
import pytest
from numba.core import caching

from bmp_cli.core.compiled import cache

pytestmark = pytest.mark.slow

SOURCE = "def total(pair):\n    return helper(pair.a) + DIRECT + other.NESTED\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Call as a new process would. Gives the value, and whether it came from the cache."""
    file = tmp_path / "tiny.py"
    file.write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def call(direct=1, nested=10, factor=100, body="x * FACTOR", fields="a b", first=1):
        module, other = ModuleType("tiny"), ModuleType("other")
        monkeypatch.setitem(sys.modules, "tiny", module)
        module.Pair = namedtuple("Pair", fields, module="tiny")
        module.helper = numba.njit(
            eval(f"lambda x: {body}", {"FACTOR": factor, "__name__": "tiny"})
        )
        module.DIRECT, module.other, other.NESTED = direct, other, nested
        exec(compile(SOURCE, file, "exec"), vars(module))
        function = cache.Cached(module.total, {"nogil": True}, type(first).__name__)
        return function(module.Pair(first, 2)), bool(function.dispatcher.stats.cache_hits)

    return call


def test_a_change_in_anything_that_it_holds_renews_the_cache(start):
    assert [start(), start()] == [(111, False), (111, True)]
    changes = {}
    for change, value in [
        ({"direct": 2}, 112),
        ({"nested": 20}, 122),
        ({"factor": 200}, 222),
        ({"body": "x + FACTOR"}, 223),
        ({"fields": "b a"}, 224),
    ]:
        changes |= change
        assert start(**changes) == (value, False)


def test_a_change_in_an_intrinsics_file_renews_the_cache(tmp_path):
    file, digests = tmp_path / "extension.py", []
    for helper in ("A = 1", "A = 1", "A = 2"):
        file.write_text(f"{helper}\ndef define(context): pass")
        operation = numba.extending.intrinsic(runpy.run_path(str(file))["define"])
        digests.append(list(cache._contents(operation, set())))
    assert digests[0] == digests[1] != digests[2]


def test_variants_are_cached_side_by_side(start):
    assert [start(), start(first=0.5)] == [(111, False), (61, False)]
    assert [start(), start(first=0.5)] == [(111, True), (61, True)]


def test_a_damaged_cache_is_replaced(start, tmp_path):
    start()
    for suffix in ("nbi", "nbc", "seal"):
        for damage in (lambda data: data[:20], lambda data: data[:-9] + b"?" + data[-8:-1] + b"!"):
            [file] = tmp_path.rglob(f"*.{suffix}")
            file.write_bytes(damage(file.read_bytes()))
            assert [start(), start()] == [(111, False), (111, True)]


def test_the_private_option_may_be_refused(start, monkeypatch):
    monkeypatch.setattr(cache, "NO_COUNTING", {"_withdrawn": False})
    assert [start(), start()] == [(111, False), (111, True)]


@pytest.mark.parametrize("step", ["ensure_cache_path", "save"])
def test_a_cache_that_cannot_be_written(start, step, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    owner = caching.IndexDataCacheFile if step == "save" else caching._CacheLocator
    monkeypatch.setattr(owner, step, fail)
    assert start() == (111, False)
