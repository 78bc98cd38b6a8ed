"""ICD codes from the texts in records, and the texts that only look like one."""

import re
from dataclasses import dataclass

import polars as pl

from simfex.schemas.code_labels import ANY_CODE, EXCLUDING, LOOKS_LIKE_A_CODE, STOCK_PHRASES
from simfex.schemas.codes import CODE_PATTERNS, CONCEPT_ID, PADDED_READ_CODE, Coding

_KINDS = {"icd10": "ICD-10", "icd9": "ICD-9", None: "ICD-10 or ICD-9"}
MAP_TO_ICD = "Map them to ICD first, or find each subject's first date yourself and give it as the outcome's `date`"
_SYSTEMS_BY_COLUMN = {
    r"(^|_)read_?(v?[23]|code|$)|ctv_?3": "Read codes",
    r"concept_id|snomed": "OMOP or SNOMED CT ids",
    r"opcs|^oper[34]$": "OPCS codes of operations",
}

# Without their dots most Read codes pass for ICD-10, but a table of them has some that cannot: C10F, G30z, XE0Uh.
_SURELY_READ = (
    r"^(?:[A-HJ-NP-U][0-9][0-9A-Z]{0,2}[yz][0-9A-Za-z]{0,2}|[A-HJ-N][0-9]{2}[E-W][0-9A-Z]?|X[aA-W][0-9A-Za-z]{3})$"
)
_ALSO_ICD10 = r"^G43E"
# These may be slips of the hand, so they count only in numbers: G3, 22K, Eu32.
_PERHAPS_READ = r"^(?:[0-9]+[A-WYZa-wyz][0-9A-Za-z]*|[A-Z][0-9]|[A-Z][0-9]?[C-WYZa-wyz][0-9][0-9A-Za-z]*)$"
_READ_LENGTH = 5
_SHARE_SURELY, _SHARE_PERHAPS = 0.01, 0.1  # of the distinct texts
_FEWEST_OF_A_KIND = 3
_SHORT_NUMBER = r"^[0-9]{1,2}(?:\.[0-9]+)?$"
_EITHER_REVISION = rf"^(?:{'|'.join(CODE_PATTERNS.values())})(?:\s|$)"

# A record stands for one diagnosis, so "without" or "except" within its title changes nothing. A denial does.
_DENIAL = rf"^\W*(?:{EXCLUDING}|NOT\b)|\b(?:EXCLUDED|RULED OUT|NOT CONFIRMED)\W*$"
_CONTACTS = r"^[VZ]"  # whose titles may end so: observation for suspected exposure, ruled out
_NEXT_IN_A_LIST = rf"(?:^|[,;/&+†*]|\b(?:AND|OR)\b|{EXCLUDING})[\s:-]*{ANY_CODE}"


@dataclass(frozen=True, repr=False)
class CodeFault:
    """`texts` marks those that break the rule."""

    texts: pl.Series
    rule: str
    remedy: str
    fatal: bool = True


@dataclass(frozen=True, repr=False)
class RecordedCodes:
    """`codes` is null for each text that has a fault."""

    codes: pl.Series
    faults: list[CodeFault]


def system_named_by(column: str) -> str | None:
    """What a column of codes holds instead of ICD, to judge by its key."""
    systems = (system for pattern, system in _SYSTEMS_BY_COLUMN.items() if re.search(pattern, column))
    return None if "icd" in column else next(systems, None)


def read_codes(texts: pl.Series, coding: Coding | None, official_titles: bool) -> RecordedCodes:
    """From the distinct texts of a column. `official_titles` says that nobody typed the labels."""
    code = "|".join(CODE_PATTERNS.values()) if coding is None else CODE_PATTERNS[coding]
    capitals, kind = texts.str.to_uppercase(), _KINDS[coding]
    # A code may end in a filler, or in a dagger or asterisk; then may come its label.
    parts = capitals.str.extract_groups(rf"(?s)^(?P<code>{code})[-.*+†]*(?P<label>[\s:].*)?$").struct.unnest()
    codes = parts["code"].str.replace(".", "", literal=True).str.strip_chars_end("X")
    label = parts["label"].fill_null("").str.replace_all(f"{STOCK_PHRASES}|{LOOKS_LIKE_A_CODE}", "~")
    several = capitals.str.contains(rf"\||^(?:{code})[.*+†]*[\s,;/&*+†-]+{ANY_CODE}") & codes.is_null()
    several |= label.str.contains(r"\|") | _holds_a_code(label, official_titles)
    candidates = [
        CodeFault(_are_read_codes(texts), "must be ICD codes, not Read codes (version 2 or CTV3)", MAP_TO_ICD),
        CodeFault(capitals.str.contains(CONCEPT_ID), "must be ICD codes, not OMOP or SNOMED CT ids", MAP_TO_ICD),
        CodeFault(
            several,
            f"must hold just one {kind} code",
            "Give each diagnosis a row or an array element, and so both codes of a dagger and asterisk pair. If the"
            " second only refers to another code, delete the text after the first",
        ),
        CodeFault(
            label.str.contains(_DENIAL) & ~capitals.str.contains(_CONTACTS),
            "the text after a code must not deny or narrow it",
            "Remove the rows that are not diagnoses, and leave only the code in the others",
        ),
        CodeFault(
            _if_many(capitals.str.contains(_SHORT_NUMBER) & (coding != "icd10")),
            "ICD-9 codes must keep their leading zeros",
            "Others will have lost theirs and pass for other diseases, so export them again from their origin, as text",
        ),
        CodeFault(
            _if_many(codes.is_null() & capitals.str.contains(_EITHER_REVISION)),
            f"must be {kind} codes, not those of the other revision",
            "Give each revision a column or a table; or remove `coding`, if no ICD-9 code starts with E or V",
        ),
        CodeFault(codes.is_null(), f"must be an {kind} code", "Correct them", fatal=not codes.count()),
    ]
    faults, faulty = [], pl.repeat(False, len(texts), eager=True)
    for fault in candidates:
        if (new := fault.texts & ~faulty).any():
            faults.append(CodeFault(new, fault.rule, fault.remedy, fault.fatal))
            faulty |= new
    return RecordedCodes(codes.set(faulty, None), faults)


def _if_many(marked: pl.Series) -> pl.Series:
    """One or two odd texts are slips, or marks for a missing code. More are a kind of value."""
    return marked & (marked.sum() >= _FEWEST_OF_A_KIND)


def _holds_a_code(label: pl.Series, official_titles: bool) -> pl.Series:
    """An official title may refer to other codes, mostly in brackets, but never lists a second diagnosis."""
    if official_titles:
        return label.str.replace_all(r"\([^)]*\)|\[[^\]]*\]", "~").str.contains(_NEXT_IN_A_LIST)
    return label.str.contains(ANY_CODE)


def _are_read_codes(texts: pl.Series) -> pl.Series:
    found = texts.str.to_uppercase().str.contains(PADDED_READ_CODE)
    first_word = texts.str.extract(r"^(\S+)").fill_null("")
    is_short = first_word.str.len_chars() <= _READ_LENGTH
    surely = is_short & first_word.str.contains(_SURELY_READ) & ~first_word.str.contains(_ALSO_ICD10)
    perhaps = is_short & first_word.str.contains(_PERHAPS_READ)
    is_read_table = (
        found.any()
        or surely.sum() >= _SHARE_SURELY * len(texts)
        or perhaps.sum() >= max(_FEWEST_OF_A_KIND, _SHARE_PERHAPS * len(texts))
    )
    return found | surely | perhaps if is_read_table else found
