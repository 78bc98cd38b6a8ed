"""Files as people save them give the clean file's values, or a message that names the cause."""

import re

import polars as pl
import pytest
import xlsxwriter
from blake3 import blake3
from exports import RECALLS, SUBJECTS, cohort, write
from polars.testing import assert_frame_equal
from synthetic import study

from simfex.flows import SimfexError
from simfex.tasks.ingest import sources
from simfex.tasks.ingest.formats import delimited

CLEAN = RECALLS.write_csv()


def read(tmp_path, content, **options):
    (tmp_path / "r.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return cohort(study({"path": tmp_path / "r.csv"} | options, SUBJECTS))[1]


def with_column(name, cell):
    header, *rows = CLEAN.splitlines()
    return "\n".join([f"{name},{header}", *(f"{cell},{row}" for row in rows)])


MESSY = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "header case and spaces": CLEAN.replace("id,visit,fat", " ID , Visit,FAT ", 1),
    "spaces after commas": RECALLS.write_csv(quote_style="always").replace(",", ", "),
    "title rows": 'Diet study, "final"\n\n,,,,\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n   \n", 3) + "\n\n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "leading zeros": re.sub(r"(?m)^7", "0007", CLEAN),
    "ids as decimals": re.sub(r"(?m)^(\d+),", r"\1.0,", CLEAN),
    "Latin-1 in a column nobody asked for": with_column("café", "crème").encode("latin-1"),
    "stray quotes in a column nobody asked for": with_column("height", "5'10\""),
    "quoted line breaks": with_column('"free\ntext"', '"a,\nb"'),
}


@pytest.mark.parametrize("kind", MESSY)
def test_the_clean_files_values(tmp_path, kind):
    assert_frame_equal(read(tmp_path, MESSY[kind]), cohort(study(RECALLS, SUBJECTS))[1], check_exact=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[:-20], "1 row(s) do not have the header's 5 fields"),
        (CLEAN.replace(".", ",", 1), "first at data row 1"),
        (CLEAN.replace("\n7", '\n"7', 1), "quote that is not closed"),
        (CLEAN.replace("protein", "FAT", 1).replace("energy", "protein"), "2 columns are named `fat`"),
        (CLEAN.split("\n", 1)[1], "Check that it has a header row"),
        (CLEAN.split("\n", 1)[0], "No subjects are left"),
        ("", "is empty"),
        (b"\x1f\x8b\x08\0broken", "cannot be read"),
        (b"\x89PNG\0\1\2", "neither text nor"),
        ("id," + ",".join(f"c{i}" for i in range(100_000)), "over 100,000 columns"),
    ],
    ids=range(10),
)
def test_a_message_that_names_the_cause(tmp_path, content, message):
    with pytest.raises(SimfexError) as error:
        read(tmp_path, content)
    assert message in str(error.value)
    assert "73000" not in str(error.value)


def test_the_line_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_LINE_BYTES", 1000)
    with pytest.raises(SimfexError, match="a line is over the limit"):
        read(tmp_path, "id," * 400)


def test_a_code_page_in_a_needed_column_must_be_named(tmp_path):
    people = SUBJECTS.with_columns(sex=pl.col("sex").replace_strict({0: "féminin", 1: "fèminin"}))
    (tmp_path / "s.csv").write_bytes(people.write_csv().encode("cp1252"))
    with pytest.raises(SimfexError, match=r"s.csv, column `sex`: 300 cell\(s\) are not UTF-8.*`encoding`"):
        cohort(study(RECALLS, tmp_path / "s.csv"))
    subjects = cohort(study(RECALLS, {"path": tmp_path / "s.csv", "encoding": "cp1252"}))[0]
    assert subjects["covariate:sex"].to_list() == people["sex"].to_list()


@pytest.mark.parametrize("blank", ["NA", '""', ""])
def test_types_are_not_guessed_from_the_first_rows(tmp_path, blank):
    fat = [blank] * 200 + ["12"] * 20_480 + ["12.6", blank]
    rows = (f"{7_300_001 + i % 300},{i},{value},1" for i, value in enumerate(fat))
    got = read(tmp_path, "\n".join(["id,visit,fat,protein", *rows]))["intake:fat"]
    assert dict(got.value_counts().rows()) == {None: 201, 12: 20_480, 12.6: 1}


def test_two_columns_of_twenty_thousand(tmp_path):
    filler = ',""' * 20_000
    lines = [
        "id,visit,fat" + "".join(f",c{i}" for i in range(20_000)) + ",protein",
        *(f"{7_300_001 + i},1,{i}.5{filler},{i}" for i in range(30)),
    ]
    got = read(tmp_path, "\n".join(lines))
    assert got.select("intake:fat", "intake:protein").rows() == [(i + 0.5, i) for i in range(30)]


def test_a_zero_in_an_xpt_file_is_zero(tmp_path):
    assert cohort(study(write(RECALLS.with_columns(fat=0.0), tmp_path / "r.xpt"), SUBJECTS))[1]["intake:fat"].max() == 0


def test_a_truncated_binary_file_is_refused(tmp_path):
    for kind in ("xpt", "parquet", "dta", "xlsx", "arrow", "tsv.xz"):
        path = write(RECALLS, tmp_path / f"r.{kind}")
        path.write_bytes(path.read_bytes()[:-1001])
        with pytest.raises(SimfexError, match="cut short"):
            cohort(study(path, SUBJECTS))


def test_a_workbook_with_a_cover_sheet_a_title_and_numbers_as_text(tmp_path):
    recalls = RECALLS.with_columns(pl.col("fat") / 7e6)
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        book.add_worksheet("About").write_row(0, 0, ["Diet", "study"])
        sheet = book.add_worksheet("Data")
        sheet.write(1, 1, "Recalls")
        for i, row in enumerate([recalls.columns, *recalls.rows()]):
            sheet.write_row(3 + i, 1, [str(cell) if i % 7 == 0 else cell for cell in row])
    assert_frame_equal(
        cohort(study(tmp_path / "r.xlsx", SUBJECTS))[1], cohort(study(recalls, SUBJECTS))[1], rel_tol=1e-14, abs_tol=0
    )


@pytest.mark.parametrize(
    "text",
    [
        "7300001\n7300002\n",
        "７３００００１\n7.300002E+06",
        "\ufeff7300001\r\n\r\n07300002",
        'eid\n"7300001"\n7300002.0\n',
    ],
)
def test_the_first_line_of_a_withdrawal_list_counts(tmp_path, text):
    (tmp_path / "w1_20260101.csv").write_bytes(text.encode())
    (tmp_path / "w1_20260601.csv").write_text("7300003\n")
    subjects, _, audit = cohort(study(RECALLS, SUBJECTS, subjects_={"withdrawals": tmp_path / "w1_*.csv"}))
    assert subjects["id"][0] == "7300004"
    assert [loss.removed for loss in audit.losses if loss.rule == "withdrawn"] == [
        len(RECALLS.filter(pl.col("id") < 7300004)),
        3,
    ]


def test_a_missing_or_tabular_withdrawal_list_stops_the_run(tmp_path):
    given = study(RECALLS, SUBJECTS, subjects_={"withdrawals": tmp_path / "w*.csv"})
    with pytest.raises(SimfexError, match="No file matches"):
        cohort(given)
    for text in ("7300001,2026-01-01\n", "id 7300001\n7300002\n7300003\n", "7300001\n#N/A\n7300003\n"):
        (tmp_path / "w.csv").write_text(text)
        with pytest.raises(SimfexError, match="one id on each line"):
            cohort(given)
    (tmp_path / "w.csv").write_text("")
    assert "name nobody" in cohort(given)[2].warnings[0]


@pytest.mark.parametrize("line", ["AB7300001 # phoned", "AB7300001|2026", '"1" AB7300001', "ab7300001"])
def test_a_line_that_nearly_names_a_subject_stops_the_run(tmp_path, line):
    (tmp_path / "w.csv").write_text(f"{line}\nAB7300002\n")
    recalls, subjects = (frame.with_columns(id=pl.format("AB{}", "id")) for frame in (RECALLS, SUBJECTS))
    with pytest.raises(SimfexError, match=r"1 subject\(s\) are listed with other text"):
        cohort(study(recalls, subjects, subjects_={"withdrawals": tmp_path / "w.csv"}))


def test_dots_group_thousands_where_other_columns_have_decimal_commas(tmp_path):
    got = read(tmp_path, "id\tvisit\tfat\tprotein\n7300001\t1\t43,82\t1.483\n")
    assert got.select("intake:fat", "intake:protein").row(0) == (43.82, 1483)


def test_a_spreadsheet_error_is_not_a_blank(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        sheet = book.add_worksheet()
        for i, row in enumerate([RECALLS.columns, *RECALLS.rows()]):
            sheet.write_row(i, 0, row)
        sheet.write_formula(5, 2, "=1/0", None, "#DIV/0!")
    with pytest.raises(SimfexError, match=r"column `fat`: must be a number; 1 row.*data row 5"):
        cohort(study(tmp_path / "r.xlsx", SUBJECTS))


def test_partitions_that_are_linked_or_listed_and_options_that_do_not_apply(tmp_path):
    for (visit,), part in RECALLS.group_by("visit"):
        (folder := tmp_path / ("elsewhere" if visit == 1 else f"r/visit={visit}")).mkdir(parents=True)
        write(part.drop("visit"), folder / "part.parquet")
    (tmp_path / "r/visit=1").symlink_to(tmp_path / "elsewhere")
    for given in (tmp_path / "r", sorted((tmp_path / "r").iterdir())):
        assert len(cohort(study(given, SUBJECTS))[1]) == len(RECALLS)
    with pytest.raises(SimfexError, match=r"r/visit=1/part.parquet: `query` does not apply"):
        cohort(study({"path": tmp_path / "r", "query": "SELECT 1"}, SUBJECTS))


def test_a_large_file_is_hashed_with_blake3(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "LARGE_FILE_BYTES", 10)
    (tmp_path / "r.csv").write_bytes(content := CLEAN.encode() * 100)
    assert sources.file_digest(*sources.find_files("r.csv", tmp_path)) == f"blake3:{blake3(content).hexdigest()}"
