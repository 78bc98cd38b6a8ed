"""One cohort in every export style, layout, file type and database gives the same contrasts."""

import os
import shutil
import subprocess
import uuid

import exports
import polars as pl
import pytest
from exports import RECALLS, SUBJECTS, UKB_STYLES, UKB_VARIABLES, write
from polars.testing import assert_frame_equal
from synthetic import run, study, table

from simfex.flows import SimfexError, run_study

OUTCOMES = {"bmi": "bmi", "obese": {"value": "bmi >= 28", "link": "logit"}}
LIMITS = {"energy_kcal": [1100, 3600]}


def generic(recalls, subjects, **recall_settings):
    return study(recalls, subjects, outcomes=OUTCOMES, recalls_=LIMITS | recall_settings)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    contrasts = run(generic(RECALLS, SUBJECTS), tmp_path_factory.mktemp("expected"))
    assert (contrasts["status"] == "ok").all()
    return contrasts


@pytest.fixture
def same(expected, tmp_path):
    return lambda given: assert_frame_equal(run(given, tmp_path / "out"), expected, check_exact=True)


@pytest.mark.parametrize(
    "kind", ["csv", "tsv", "csv.gz", "tsv.xz", "zip", "parquet", "arrow", "arrows", "xpt", "dta", "xlsx", "duckdb"]
)
def test_file_types(same, tmp_path, kind):
    same(generic(write(RECALLS, tmp_path / f"recalls.{kind}"), write(SUBJECTS, tmp_path / f"subjects.{kind}")))


def test_sas(same, tmp_path, needs):
    readstat = needs(shutil.which("readstat"), "The readstat command, which writes SAS files,")
    for name, frame in (("recalls", RECALLS), ("subjects", SUBJECTS)):
        subprocess.run([readstat, write(frame, tmp_path / f"{name}.dta"), tmp_path / f"{name}.sas7bdat"], check=True)
    same(generic(tmp_path / "recalls.sas7bdat", tmp_path / "subjects.sas7bdat"))


def test_arrow_tables_and_shuffled_rows(same):
    same(generic(RECALLS.sample(fraction=1, shuffle=True, seed=0).to_arrow(), SUBJECTS.reverse().to_arrow()))


@pytest.mark.parametrize("source", ["recalls", "recalls/*/*.parquet"])
def test_partitioned_folders_and_globs(same, tmp_path, source):
    for (visit,), part in RECALLS.group_by("visit"):
        (tmp_path / f"recalls/visit={visit}").mkdir(parents=True)
        part.drop("visit").write_parquet(tmp_path / f"recalls/visit={visit}/part.parquet")
    (tmp_path / "recalls/_SUCCESS").touch()
    for i, part in enumerate(SUBJECTS.iter_slices(120)):
        write(part, tmp_path / f"people{i}.csv")
    same(generic(tmp_path / source, tmp_path / "people*.csv"))


def test_duckdb_table_and_query(same, tmp_path):
    recalls, subjects = write(RECALLS, tmp_path / "r.duckdb"), write(SUBJECTS, tmp_path / "s.duckdb")
    same(generic({"path": recalls, "table": "my table"}, {"path": subjects, "query": 'SELECT * FROM "my table";'}))


@pytest.mark.parametrize("style", UKB_STYLES)
def test_ukb_export_styles(same, tmp_path, style):
    recalls = {"layout": "ukb", "sources": [exports.write_ukb(tmp_path, style)], "typical_diet": True} | LIMITS
    same({"recalls": recalls, "exposures": ["fat", "protein"]} | UKB_VARIABLES)


def test_ukb_baskets_in_different_styles_and_the_older_set(same):
    one, other = exports.ukb("ukbconv csv"), exports.ukb("table exporter")
    older = one.select("eid", "31-0.0", pl.col("^2600[258].*$")).rename(
        lambda name: name.replace("26008", "100004").replace("26005", "100003").replace("26002", "100002")
    )
    sources = [older, other.select("eid", "p31", "p21022", "p21001_i0").reverse()]
    same({"recalls": {"layout": "ukb", "sources": sources} | LIMITS, "exposures": ["fat", "protein"]} | UKB_VARIABLES)


def test_asa24(same, tmp_path):
    given = generic(write(exports.asa24(), tmp_path / "Totals.csv"), SUBJECTS, layout="asa24", id=None, occasion=None)
    same(given | {"subjects": {"sources": [SUBJECTS], "id": "id"}})


def test_wide(same):
    same(generic(exports.wide(), [], layout="wide", occasion=None))


def test_wide_with_a_pattern_and_dates(same):
    swapped = {"1": "3", "2": "2", "3": "1"}
    frame = exports.wide().rename(lambda name: f"day{swapped[name[-1]]} {name[:-2]}" if name[-1] in swapped else name)
    dates = {f"day{day} date": pl.lit(f"2020-0{month}-01") for day, month in swapped.items()}
    same(generic(frame.with_columns(**dates), [], layout="wide", pattern="{occasion} {nutrient}", occasion="date"))


@pytest.mark.parametrize(
    "occasion",
    [
        pl.date(2020, 4 * pl.col("visit"), 1),
        pl.format("{}/1/2020", 4 * pl.col("visit") + 5),
        pl.format("day {}", 4 * pl.col("visit")),
    ],
)
def test_occasions_as_dates_or_labels_and_energy_in_kilojoules(same, occasion):
    same(generic(RECALLS.with_columns(visit=occasion, energy_kj=pl.col("energy") * 4.184).drop("energy"), SUBJECTS))


def test_stacked_nhanes_cycles(tmp_path):
    def cycles(frame):
        return [frame.filter(pl.col("SEQN") % 2 == 0), frame.filter(pl.col("SEQN") % 2 == 1).with_columns(EXTRA=1)]

    people = SUBJECTS.rename({"id": "SEQN"})
    recalls = [*cycles(exports.nhanes(2)), *cycles(exports.nhanes(1))]
    subjects = [*cycles(people.select("SEQN", "age", "sex")), *cycles(people.select("SEQN", "bmi", "years"))]
    got = run(generic(recalls, subjects, layout="nhanes", id=None, occasion=None), tmp_path / "a")
    assert_frame_equal(
        got, run(generic(RECALLS.filter(pl.col("visit") < 3), SUBJECTS), tmp_path / "b"), check_exact=True
    )


@pytest.fixture
def postgres(needs):
    """Two tables with NUMERIC and REAL columns, on the server that .ci/run starts."""
    from adbc_driver_postgresql import dbapi

    address = needs(os.environ.get("SIMFEX_TEST_POSTGRES"), "A PostgreSQL server (SIMFEX_TEST_POSTGRES)")
    schema = f"s{uuid.uuid4().hex}"
    with (
        dbapi.connect(f"{address}?password={os.environ['SIMFEX_TEST_PASSWORD']}", autocommit=True) as connection,
        connection.cursor() as cursor,
    ):
        cursor.execute(f"CREATE SCHEMA {schema}")
        for name, frame in (("Recalls", RECALLS), ("subjects", SUBJECTS)):
            cursor.adbc_ingest(name, frame.to_arrow(), db_schema_name=schema)
        cursor.execute(f'ALTER TABLE {schema}."Recalls" ALTER fat TYPE numeric(9, 3), ALTER id TYPE numeric')
        cursor.execute(f"ALTER TABLE {schema}.subjects ALTER bmi TYPE real")
        yield {"postgres": address, "password_env": "SIMFEX_TEST_PASSWORD"}, schema, cursor
        cursor.execute(f"DROP SCHEMA {schema} CASCADE")


def test_postgres_is_read_again_on_every_run(same, postgres, tmp_path, expected):
    server, schema, cursor = postgres
    given = generic(server | {"table": f"{schema}.Recalls"}, server | {"query": f"SELECT * FROM {schema}.subjects"})
    same(given)
    cursor.execute(f"DELETE FROM {schema}.subjects WHERE age > 60")
    assert table(run_study(given, tmp_path / "out", direct=True))["n"][0] < expected["n"][0]
    password = os.environ["SIMFEX_TEST_PASSWORD"].encode()
    assert not [path for path in (tmp_path / "out").rglob("*") if path.is_file() and password in path.read_bytes()]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"table": "absent"}, "does not exist"),
        ({"query": "SELECT id, (id || 'x')::int AS age, sex, bmi FROM {}.subjects"}, "SQLSTATE 22P02"),
        ({"table": "t", "password_env": "WRONG"}, "refused the login"),
    ],
)
def test_postgres_errors_hold_no_values_or_passwords(postgres, tmp_path, monkeypatch, change, message):
    server, schema, _ = postgres
    monkeypatch.setenv("WRONG", "n0t&the password")
    with pytest.raises(SimfexError, match=message) as error:
        run(generic(RECALLS, server | {key: value.format(schema) for key, value in change.items()}), tmp_path)
    assert not any(secret in str(error.value) for secret in ("7300", "n0t", os.environ["SIMFEX_TEST_PASSWORD"]))
