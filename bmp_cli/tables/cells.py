"""What the text of one cell stands for: a number, a gap, or a level."""

import re
import unicodedata
from typing import NamedTuple

MAX_NUMBER_LENGTH = 400  # the largest float64, written out in full
BOOLEANS = {"false": 0.0, "true": 1.0}
TYPOGRAPHY = str.maketrans("\u2212\u2013\uff0d\uff0b\uff0e\u202f\u2009\u2019", "---+.\xa0\xa0'")

# What may stand for no value in a column of text. Letter case counts: Na is sodium.
NO_LABEL = frozenset(
    {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "?", "."}
)
EXCEL_ERROR = re.compile(r"#N/?[A-Z]|#\S+[!?]")  # in any language
# Among numbers, so do the words that could be labels. NaN is parsed as a number.
_NO_NUMBER = (NO_LABEL - {"NaN", "nan"}) | {"na", "N/a", "n/A", "None", "missing", "-"}
MISSING = re.compile("|".join([*map(re.escape, sorted(_NO_NUMBER)), EXCEL_ERROR.pattern]))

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
QUANTITY = re.compile(r"(?P<number>.{0,40}?\d)\s?(?P<unit>%|(?:\xb0|[^\W\d_])[\w/\xb0]{0,11}\.?)")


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

    def number(self, cell: str) -> float | complex | None:
        plain = self.plain(cell)
        return self.formatted(cell) if plain is None else plain

    def quantity(self, cell: str, unit: str) -> float | complex | None:
        """A percentage is a fraction, as a workbook holds it. 0 needs no unit."""
        number = self.number(cell.removesuffix(unit))
        if number is None or (number and not cell.endswith(unit)):
            return None
        return number / 100 if unit == "%" else number


NOTATIONS = WITH_POINT, WITH_COMMA = Notation(".", ",'\xa0 "), Notation(",", ".'\xa0 ")


def is_gap(cell: str) -> bool:
    """Among numbers."""
    return MISSING.fullmatch(cell) is not None or cell.lower() == "nan"


def is_number(cell: str) -> bool:
    """In any notation."""
    if cell[:1].isalpha() and cell[0] not in "iInN":  # as most names are, of which there are many
        return False
    return bool(REAL.fullmatch(cell)) or any(each.number(cell) is not None for each in NOTATIONS)


def spelt(number: float) -> str:
    """As a cell: 3 for 3.0, and nothing for NaN."""
    return "" if number != number else repr(number).removesuffix(".0")


def casefolded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def loosely(level: str) -> str:
    """The same for all spellings of a level: West and west, 01 and 1.0, or NA and nothing."""
    if level in NO_LABEL:
        return ""
    number = WITH_POINT.plain(level)
    return spelt(number) if isinstance(number, float) else casefolded(level).rstrip(".")


def quoted(text: str) -> str:
    """For a message: short, and on one line."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
