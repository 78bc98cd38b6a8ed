"""ICD-10 and ICD-9 codes as a study writes them: prefixes such as I21, and ranges such as I20-I25."""

import re
from dataclasses import dataclass
from typing import Literal, Self

from simfex.schemas.code_labels import has_limiting_word, holds_a_code, may_narrow

Coding = Literal["icd10", "icd9"]
CODINGS: tuple[Coding, ...] = ("icd10", "icd9")

# One code in capitals, with or without its dot. The clinical modification of ICD-10 has categories such as C4A.
CODE_PATTERNS: dict[Coding, str] = {
    "icd10": r"[A-Z][0-9][0-9AB](?:\.?[0-9A-Z]{1,4})?",
    "icd9": r"(?:[0-9]{3}|V[0-9]{2}|E[0-9]{3})(?:\.?(?:[0-9]{1,3}|[0-9]?X{1,2}))?",
}
# Five characters padded with dots, perhaps with two more for the term. ICD-9's E849.00 is not one.
PADDED_READ_CODE = (
    r"^(?:[0-9A-Z]\.{4}|[0-9A-Z]{2}\.{3}|[0-9A-Z]{3}\.{2}|(?:[0-9A-DF-Z][0-9A-Z]|E[0-7A-Z])[0-9A-Z]{2}\.)"
    r"(?:[01][0-9A-Z])?(?:\s|$)"
)
CONCEPT_ID = r"^[0-9]{6,}(?:\.0+)?(?:\s|$)"  # ICD-9 has five digits at most

_ADVICE: dict[Coding, str] = {
    "icd10": "an ICD-10 code such as I21 or I21.4, or a range such as I20-I25",
    "icd9": "an ICD-9 code such as 410, 038.9 or V45, or a range such as 410-414",
}
_MARK = r"(?:\.[-*]$|[†*])?"  # any subdivision; or the dagger or asterisk of a pair
_ENTRIES = {
    coding: re.compile(
        rf"(?P<first>{code}){_MARK}(?:\s*[-–]\s*(?P<last>{code}){_MARK})?(?:[\s:(–-]*\s(?P<label>[(\[]?[A-Z].*))?"
    )
    for coding, code in CODE_PATTERNS.items()
}


@dataclass(frozen=True)
class CodeRange:
    """The codes from `first` to `last`, with all their subdivisions. Codes are in capitals and have no dot.

    `wildcard` marks a single code written as I60.x, which keeps its subdivisions even among exact codes.
    """

    first: str
    last: str
    wildcard: bool = False

    @classmethod
    def parse(cls, text: str, coding: Coding) -> Self:
        """Dots, case, a final X and a title after the code make no difference. Raises ValueError for anything else."""
        capitals = text.strip().upper()
        _refuse_other_systems(text, capitals)
        match = _ENTRIES[coding].fullmatch(capitals)
        label = capitals if match is None else match["label"] or ""
        if match is None or holds_a_code(label):
            if has_limiting_word(label):
                raise _narrowed(text)
            raise ValueError(f"`{text}` is not {_ADVICE[coding]}. List each one separately")
        first, last = _bare(match["first"]), _bare(match["last"] or match["first"])
        if first[: len(last)] > last:
            raise ValueError(f"the range `{text}` runs backwards. Put the lower code first")
        if first[0].isdigit() != last[0].isdigit():
            raise ValueError(f"the range `{text}` joins numbered codes to lettered ones. Write two ranges")
        if label and may_narrow(str(cls(first, last)), label):
            raise _narrowed(text)
        is_open = match["first"].endswith("X") or capitals.endswith((".-", ".*")) or match["last"] is not None
        return cls(first, last, wildcard=first == last and is_open)

    @property
    def is_one_code(self) -> bool:
        return self.first == self.last and not self.wildcard

    @property
    def lowest(self) -> str:
        """I10.0-I15.9 has the whole of I10, and so the records that give it no subdivision."""
        category = self.first[:3]
        has_all_of_it = self.last[:3] > category or self.last == category + "9"
        return category if has_all_of_it and not self.first[3:].strip("0") else self.first

    def overlaps(self, other: "CodeRange") -> bool:
        return self.first[: len(other.last)] <= other.last and other.first[: len(self.last)] <= self.last

    def __str__(self) -> str:
        return f"{self.first}-{self.last}" if self.first != self.last else self.first + "x" * self.wildcard


def readings(text: str) -> dict[Coding, CodeRange]:
    """An entry whose revision is not given. Some that start with E or V can be read in both."""
    found, errors = {}, {}
    for coding in CODINGS:
        try:
            found[coding] = CodeRange.parse(text, coding)
        except ValueError as error:
            errors[coding] = error
    if not found:
        raise errors["icd9" if text.strip()[:1].isdigit() else "icd10"]
    return found


def _bare(code: str) -> str:
    """A final X stands for any digit, or pads a code that has no subdivisions. Either way the code ends before it."""
    return code.replace(".", "").rstrip("X")


def _refuse_other_systems(text: str, capitals: str) -> None:
    if re.match(PADDED_READ_CODE, capitals):
        raise ValueError(f"`{text}` is a Read code, which means another disease in ICD. Give the disease's ICD codes")
    if re.match(CONCEPT_ID, capitals):
        raise ValueError(f"`{text}` is an OMOP or SNOMED CT id, not an ICD code. Give the disease's ICD codes")


def _narrowed(text: str) -> ValueError:
    return ValueError(
        f"`{text}` seems to leave something out, but words are not obeyed. Give the codes alone, and list those to"
        " leave out under `except`, as in {icd10: [C00-C97], except: [C44]}. If the words are only a title, delete them"
    )
