"""Whether the text after a code is only its title, and so can be dropped. All text here is in capitals.

The patterns avoid look-arounds, so that Polars can apply them to records too.
"""

import re

# What titles hold that looks like a code: vitamins and germs, vertebrae, amounts and years.
LOOKS_LIKE_A_CODE = (
    r"(?:VITAMINS? |VIT\.? |VIRUS |STEC[\])] |COLI |EMERGENCY USE OF )[A-Z][0-9]+(?:\.[0-9])?|\bB12 DEFICIENCY"
    r"|\bT[1-9][-/ –]+T1[0-2](?:[-/]T1[0-2])*\b|\bT1[01][-/–]T1[12](?:[-/]T1[12])*\b|\bT12[-/]L1\b"
    r"|(?:ANTIGEN|\[CA) 125|[0-9][0-9,.-]*(?: [0-9,]+)? ?(?:G|GRAMS|MG|ML)\b|[0-9]+%|DISEASE 2019|2009 H1N1"
)
ANY_CODE = r"\b(?:[A-Z][0-9][0-9AB](?:\.?[0-9X][0-9A-Z]{0,3})?|[0-9]{3}(?:\.?[0-9X]{1,3})?)\b"
# Phrases of many titles, which leave nothing out of a code.
STOCK_PHRASES = (
    r"\bNOT (?:ELSEWHERE|OTHERWISE|SPECIFIED|STATED)\b|\bWITHOUT MENTION\b|\bWITH OR WITHOUT\b|\bWHETHER OR NOT\b"
)
EXCLUDING = (
    r"\b(?:EXC|EXCL|EXCLUDING|EXCLUDE[SD]?|EXCEPT(?:ING|ED)?|EXCLUSI(?:ON|VE) OF|EXCEPTION OF|OTHER THAN"
    r"|(?:APART|ASIDE) FROM|BESIDES|BARRING|OMIT(?:TING|TED)?|IGNORING|LEAVING OUT|MINUS|BUT NOT|ALL BUT|ONLY)\b"
)
_NEGATING = r"\b(?:NOT?|NEITHER|WITHOUT|W/O(?:UT)?|WO|SANS|BAR|SAVE|EX\b(?!-)|LESS\b(?! THAN))\b"
# What a label denies with "non-", unless it lists both kinds, as in "fatal and non-fatal".
_NON = re.compile(r"(?P<both>(?:\b(?:AND|OR|INCL|INCLUDING)\b|[/&+])\W*)?\bNON[-–\s]*(?P<word>\w+)")
# The words that follow it in the names of whole categories and blocks, such as non-Hodgkin lymphoma.
_NON_IN_A_NAME = re.compile(
    "ACCIDENTAL|ADMINISTRATION|ALLOPATHIC|ARTHROPOD|COLLISION|COMMUNICABLE|DEPENDEN|DIABETIC|EXTERNAL|FOLLICULAR|"
    "HODGKIN|INFECTI|INFLAMMATORY|INSULIN|IONI|MEDICINAL|MOOD|MOTOR|MOVING|OPIOID|ORGANIC|POWERED|PRESSURE|PSYCHO|"
    "PYOGENIC|RHEUMATIC|SCARRING|SPECIFIC|SUPPURATIVE|TOXIC|TRAFFIC|TRANSPORT|TRAUMATIC|VENEREAL|VENOMOUS"
)
_OTHER_NAMES_WITH_NON = ("I22", "I23", "I42", "I5A")  # their words would narrow other codes
_SKIN_WORDS, _SKIN_CANCERS = ("SKIN", "MELANOM", "CUTANEOUS"), ("C44", "173")
# The rest of a list, such as I21.0 and .1, or I20 to 25.
_CONTINUED = r"^\W*[A-Z][0-9]|^\W*(?:TO|THROUGH|THRU|AND|OR|PLUS)\W+[0-9]|(?:^|[\s,(-])\.[0-9]"

# Categories and blocks whose title in ICD-10, ICD-10-CM or ICD-9-CM has such a word: kidney, except renal pelvis.
_LIMITED_IN_TITLE = re.compile(
    "A16|C00-C75|C64|C80|F04|F05|F28|F29|F51|F52|F62|I00|I65|I66|J11|K56|M76|M81|N71|N85|O12|O13|O73|O82|R03|R70-R79|"
    "R78|R80-R82|R83-R89|R90-R94|S92|T22|T24|V92|V93|W16|X01|X03|Z00|Z01|Z09|Z28|Z41|Z53|Z66|"
    "199|528|597|615|667|725-729|850-854|879|882|891|892|910|914|920|943|952|954|982|V29|V50|V64|V70-V82|V71|V89"
)
# Those in which the title of a subdivision excludes something.
_EXCLUDING_IN_SUBDIVISION = re.compile(
    "A15|C51|C64|C71|H10|I88|L02|L03|L23|L24|L25|M51|M76|Q92|Q93|Q96|R85|R87|S28|S92|T05|T20|T22|T23|T24|T95|Y58|Z41|"
    "Z89|Z91|170|172|173|182|189|190|191|211|213|216|223|224|232|274|289|304|360|372|385|511|564|569|615|680|682|692|"
    "707|713|724|732|736|744|795|796|825|882|891|892|910|914|923|924|927|928|941|942|943|944|954|959|978|979|"
    "E8[1-46]|E9[014568]|V15|V50"
)


def holds_a_code(label: str) -> bool:
    return re.search(f"{ANY_CODE}|{_CONTINUED}", re.sub(LOOKS_LIKE_A_CODE, "", label)) is not None


def has_limiting_word(label: str) -> bool:
    return re.search(f"{EXCLUDING}|{_NEGATING}", re.sub(STOCK_PHRASES, "", label)) is not None


def may_narrow(codes: str, label: str) -> bool:
    """Whether the label may ask for less than `codes`, a range or a code without its dot."""
    label = re.sub(STOCK_PHRASES, "", label)
    if re.match(rf"\W*(?:{EXCLUDING}|NOT\b)", label):
        return True
    if "-" in codes or len(codes) == 3:
        if any(_denies_a_part(codes, found["word"]) for found in _NON.finditer(label) if not found["both"]):
            return True
        return has_limiting_word(label) and not _LIMITED_IN_TITLE.fullmatch(codes)
    # Thousands of subdivisions are told apart by "without" or "not": E11.9 Without complications.
    return re.search(EXCLUDING, label) is not None and not _EXCLUDING_IN_SUBDIVISION.match(codes)


def _denies_a_part(codes: str, word: str) -> bool:
    """Whether "non-" and the word may leave out some of a category or a range, as in C34 non-small-cell."""
    first, last = codes[:3], codes.rpartition("-")[2][:3]
    if word.startswith(_SKIN_WORDS):
        return first != last and any(first <= skin <= last for skin in _SKIN_CANCERS)
    has_chosen_subdivisions = "-" in codes and first == last
    return not (has_chosen_subdivisions or _NON_IN_A_NAME.match(word) or codes in _OTHER_NAMES_WITH_NON)
