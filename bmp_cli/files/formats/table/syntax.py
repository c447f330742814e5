"""What one cell of a table holds."""

import re
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

MAX_NUMBER_LENGTH = 400  # the largest float64, written out in full
BOOLEANS = {"false": 0.0, "true": 1.0}
TYPOGRAPHY = str.maketrans("\u2212\u2013\uff0d\uff0b\uff0e\u202f\u2009\u2019", "---+.\xa0\xa0'")

# Letter case counts: Na is sodium. The last forms are Excel's errors, in any language.
MISSING = re.compile(r"|NA|na|[Nn]/[Aa]|NULL|null|None|missing|[-.?]|<NA>|#N/?[A-Z]|#\S+[!?]")

_UNSIGNED = r"(?:(?:\d++\.?+\d*+|\.\d++)(?:e[-+]?\d++)?|inf(?:inity)?|nan)"
REAL = re.compile(rf"[-+]?{_UNSIGNED}", re.IGNORECASE)
FORTRAN = re.compile(r"[-+]?\d*\.\d*[dD][-+]?\d+")
COMPLEX = re.compile(rf"\(?([-+]?{_UNSIGNED} ?[-+] ?|[-+]?)({_UNSIGNED})[ij]\)?", re.IGNORECASE)
_CURRENCY = "[$\u20ac\xa3\xa5]"
ACCOUNTING = re.compile(
    rf"(?P<before>[-+(]?(?:{_CURRENCY}\s?[-(]?)?)(?P<digits>[\d.,]++(?:['\s][\d.,]++)*+)"
    rf"(?P<after>[-)]?)(?:\s?{_CURRENCY})?"
)
SIGNS = {"": 1, "+": 1, "-": -1, "()": -1}


class Kind(Enum):
    NUMBER = auto()
    MISSING = auto()
    TEXT = auto()


class Notation(NamedTuple):
    decimal: str = "."
    thousands: str = ""  # the marks that may stand between groups of three digits

    def plain(self, cell: str) -> float | complex | None:
        """The number, if it is written as a program would write it."""
        text = cell.translate(TYPOGRAPHY).strip()
        if len(text) > MAX_NUMBER_LENGTH or (self.decimal == "," and "." in text):
            return None
        text = text.replace(self.decimal, ".")
        if REAL.fullmatch(text):
            return float(text)
        if FORTRAN.fullmatch(text):
            return self.plain(cell.lower().replace("d", "e"))
        if match := COMPLEX.fullmatch(text):
            return complex(f"{match[1].replace(' ', '')}{match[2]}j")
        return None

    def formatted(self, cell: str) -> float | None:
        """The number, if it is written as a spreadsheet shows it: 1,234.5, $3, (2) or 2-."""
        match = ACCOUNTING.fullmatch(cell.translate(TYPOGRAPHY).strip())
        if match is None:
            return None
        sign = SIGNS.get(re.sub(r"[^-+()]", "", match["before"] + match["after"]))
        whole, mark, fraction = match["digits"].partition(self.decimal)
        groups = self.thousands and rf"[1-9]\d{{0,2}}([{self.thousands}])\d{{3}}(?:\1\d{{3}})*"
        if groups and re.fullmatch(groups, whole):
            whole = re.sub(r"\D", "", whole)
        size = self.plain(whole + mark + fraction)
        return sign * size if sign and isinstance(size, float) else None

    def reads(self, cell: str) -> bool:
        return self.plain(cell) is not None or self.formatted(cell) is not None


WITH_POINT, WITH_COMMA = Notation(".", ",'\xa0 "), Notation(",", ".'\xa0 ")


@lru_cache(maxsize=2**14)
def kind_of(cell: str) -> Kind:
    """A number in any notation counts, since a table's own is found only after its header."""
    if REAL.fullmatch(cell):
        return Kind.NUMBER
    if MISSING.fullmatch(cell.strip()):
        return Kind.MISSING
    return Kind.NUMBER if WITH_POINT.reads(cell) or WITH_COMMA.reads(cell) else Kind.TEXT


def quoted(text: str) -> str:
    """For a message: short, and on one line."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
