"""Rewrites the library's messages, which name keywords, for a reader who typed flags."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from bmp_cli.cli.options import Command, flag, options_of
from bmp_cli.errors import InputError, respell


class Wording:
    """The vocabulary of one command; `files` has the file given for each data keyword."""

    def __init__(self, command: Command, files: Mapping[str, str] | None = None) -> None:
        self._flags = {each.keyword: flag(each.keyword) for each in options_of(command)}
        self._files = files or {}

    def rewrite(self, message: str) -> str:
        """Turn `max_iter` into --max-iter, and the first `A` into --A (data/A.npy)."""
        unnamed_files = dict(self._files)

        def spelling(keyword: str) -> str:
            if keyword in unnamed_files:
                return f"{flag(keyword)} ({unnamed_files.pop(keyword)})"
            return self._flags.get(keyword, keyword)

        return respell(message, spelling)

    @contextmanager
    def rewriting_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(self.rewrite(str(error))) from error


@contextmanager
def blaming(keyword: str) -> Iterator[None]:
    """Put an option's flag before errors that know only of its file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{flag(keyword)}: {error}") from error
