"""Outcomes from records, in every shape, against follow-up worked out by a plain loop."""

import os
import uuid
from collections import Counter
from datetime import date

import numpy as np
import polars as pl
import pyreadstat
import pytest
from health_records import END, OUTCOMES, SHAPES, extract, follow, long_tables, people, study, write_record_tables
from polars.testing import assert_frame_equal
from synthetic import run

from simfex.schemas.study_file import load_study
from simfex.tasks.cohort.storage.cohort_store import Ingested
from simfex.tasks.cohort.storage.stored import StoredCohort

EVERYONE = people()
ANALYSED = [person for person in EVERYONE if person.last_recall]


def stored(given, folder):
    return StoredCohort(Ingested(load_study(given), folder / "work").cohort())


def assert_followed(cohort, name, days_of_records, **options):
    followed = [follow(person, days_of_records(person), **options) for person in ANALYSED]
    status, entry, time = zip(*followed, strict=True)
    entry, time = np.array(entry, dtype=float), np.array(time, dtype=float)
    columns = cohort.outcome(name)
    np.testing.assert_array_equal(columns.values, [{"event": 1, "censored": 0}.get(entry, np.nan) for entry in status])
    np.testing.assert_array_equal(columns.time, time)
    if options.get("by_age"):
        np.testing.assert_array_equal(columns.entry, entry)
    else:
        assert columns.entry is None

    counts, tally = next(entry for entry in cohort.cohort.audit.outcomes if entry.outcome == name), Counter(status)
    assert (counts.n, counts.cases, counts.missing) == (tally["event"] + tally["censored"], tally["event"], 0)
    assert all(getattr(counts, loss) == tally[loss] for loss in ("prevalent", "no_follow_up", "undated"))
    assert counts.person_years == pytest.approx(np.nansum(time - entry) / 365.25)
    assert counts.lost_to_follow_up == sum(
        entry == "censored"
        and person.lost is not None
        and person.lost < min(options.get("last_day", END), person.died or END)
        for entry, person in zip(status, ANALYSED, strict=True)
    )
    without_lag = sum(follow(person, days_of_records(person))[0] == "prevalent" for person in ANALYSED)
    assert counts.in_lag == counts.prevalent - without_lag


def assert_all_followed(cohort, **options):
    for name, (_, days_of_records) in OUTCOMES.items():
        assert_followed(cohort, name, days_of_records, **options)


def test_the_cohort_has_every_status_and_records_on_each_boundary():
    matching = OUTCOMES["ihd"][1]
    assert len({follow(person, matching(person))[0] for person in ANALYSED}) == 5
    firsts = [(person, min(matching(person))) for person in ANALYSED if matching(person)]
    for boundary in (lambda person: person.last_recall, lambda person: END):
        assert {(first - boundary(person)).days for person, first in firsts} >= {-1, 0, 1}
    assert any(first == person.died for person, first in firsts)


@pytest.mark.parametrize("name", SHAPES)
def test_every_export_shape(tmp_path, name):
    shape = SHAPES[name]
    frame, path = extract(EVERYONE, shape), tmp_path / f"ukb.{shape.suffix}"
    if shape.suffix == "dta":
        pyreadstat.write_dta(frame, str(path))
    elif shape.suffix == "parquet":
        frame.write_parquet(path)
    elif shape.suffix == "tab":
        frame.write_csv(path, separator="\t", null_value="NA")
    else:
        frame.write_csv(path, quote_style="always" if name == "ukbconv csv" else "necessary")
    assert_all_followed(stored(study(path, follow_up_={"birth": "born"}), tmp_path), by_age=True)


@pytest.mark.parametrize("lag_years", [0, 0.5, 4])
@pytest.mark.parametrize("by_age", [False, True])
def test_lags_and_time_scales(tmp_path, lag_years, by_age):
    given = study(extract(EVERYONE[::-1]), follow_up_={"lag_years": lag_years, "birth": "born" if by_age else None})
    assert_all_followed(stored(given, tmp_path), lag_years=lag_years, by_age=by_age)


def test_codes_and_dates_may_be_in_different_files(tmp_path):
    whole = extract(EVERYONE)
    dates = pl.selectors.starts_with("p4128")
    given = study(whole.drop(dates))
    given["recalls"]["sources"] += [whole.select("eid", dates).reverse(), whole.select("eid", "p41270", "p40001_i0")]
    assert_all_followed(stored(given, tmp_path))


def long_study(sources):
    records = {name: {"sources": [source], "code": "icd", "date": "day"} for name, source in sources.items()}
    return study(extract(EVERYONE, with_codes=False), records=records)


@pytest.mark.parametrize("date_format", [None, "%d/%m/%Y", "%Y%m%d"])
def test_long_tables_in_files(tmp_path, date_format):
    paths = {}
    for name, table in long_tables(EVERYONE).items():
        paths[name] = tmp_path / f"{name}.{'csv' if date_format else 'parquet'}"
        table.write_csv(paths[name], date_format=date_format) if date_format else table.write_parquet(paths[name])
    assert_all_followed(stored(long_study(paths), tmp_path))


def test_uk_biobanks_record_tables_as_supplied(tmp_path):
    write_record_tables(EVERYONE, tmp_path)

    def joined(codes, dates, **columns):
        return {
            "sources": tmp_path / codes,
            "join": {"sources": tmp_path / dates, "key": ["eid", "ins_index"]},
        } | columns

    codes = {"code": "diag_icd10", "icd9_code": "diag_icd9"}
    records = {
        "hospital": joined("hesin_diag.txt", "hesin.txt", **codes, date=["epistart", "admidate"]),
        "death": joined("death_cause.txt", "death.txt", code="cause_icd10", date="date_of_death"),
    }
    without_those = extract(EVERYONE).drop(pl.selectors.starts_with("p412", "p40002"))
    cohort = stored(study(without_those, records=records), tmp_path)
    assert_all_followed(cohort)
    assert {"hesin.txt", "death.txt"} <= {source.name for source in cohort.cohort.audit.inputs}
    assert not any("no code" in warning or "beyond" in warning for warning in cohort.cohort.audit.warnings)


@pytest.mark.parametrize("by_age", [False, True])
def test_an_outcome_ends_with_the_earliest_of_its_records(tmp_path, by_age):
    cancer, death = date(2016, 12, 31), date(2019, 6, 30)
    records = {"cancer": {"end": str(cancer)}, "death": {"end": str(death)}, "hospital": {"end": "2030-01-01"}}
    given = study(extract(EVERYONE), records=records, phenome={"min_cases": 10, "records": ["hospital", "death"]})
    given["follow_up"] |= {"birth": "born" if by_age else None, "lag_years": 0.5}
    cohort = stored(given, tmp_path)
    ends = {"ihd": cancer, "breast": cancer, "cvd_on_certificate": death, "cvd_death": death, "death": END}
    for name, last_day in ends.items():
        assert_followed(cohort, name, OUTCOMES[name][1], last_day=last_day, by_age=by_age, lag_years=0.5)
    assert_followed(cohort, "I21", with_code("I21"), last_day=death, by_age=by_age, lag_years=0.5)
    given["records"]["cancer"] = {"end": "2017-01-01"}
    later = stored(given, tmp_path)
    assert later.outcome_digest("breast") != cohort.outcome_digest("breast")
    assert later.outcome_digest("death") == cohort.outcome_digest("death")


@pytest.mark.parametrize(
    "outcome",
    [
        OUTCOMES["ihd"][0],
        OUTCOMES["death"][0],
        {"value": "ln(p31) + p34"},  # which has no value for women
        {"value": "p34 > 1955", "link": "logit"},
        {"time": "p34 - 1900", "entry": "p52", "event": "p52 > 6", "unit": "years"},
    ],
)
def test_an_outcomes_where_is_the_studys_for_that_outcome_alone(tmp_path, outcome):
    frame, by_age = extract(EVERYONE), {"birth": "born"}
    outcomes = {"men": outcome | {"where": "p31 = 1"}, "breast": OUTCOMES["breast"][0]}
    both = stored(study(frame, outcomes=outcomes, follow_up_=by_age), tmp_path / "both")
    men = stored(study(frame, outcomes={"men": outcome}, follow_up_=by_age, subjects_={"where": "p31 = 1"}), tmp_path)
    is_man = np.array([person.sex == 1 for person in ANALYSED])
    for part, expected in vars(men.outcome("men")).items():
        if expected is not None:
            np.testing.assert_array_equal(getattr(both.outcome("men"), part)[is_man], expected)
            assert np.isnan(getattr(both.outcome("men"), part)[~is_man]).all()
    expected = men.cohort.audit.outcomes[0].model_dump() | {"ineligible": (~is_man).sum()}
    assert both.cohort.audit.outcomes[0].model_dump() == pytest.approx(expected)
    assert_followed(both, "breast", OUTCOMES["breast"][1], by_age=True)


def test_long_tables_in_postgres(tmp_path, needs):
    from adbc_driver_postgresql import dbapi

    address = needs(os.environ.get("SIMFEX_TEST_POSTGRES"), "A PostgreSQL server (SIMFEX_TEST_POSTGRES)")
    schema, tables = f"s{uuid.uuid4().hex}", long_tables(EVERYONE)
    server = {"postgres": address, "password_env": "SIMFEX_TEST_PASSWORD"}
    given = long_study({name: server | {"table": f"{schema}.{name}"} for name in tables})
    with (
        dbapi.connect(f"{address}?password={os.environ['SIMFEX_TEST_PASSWORD']}", autocommit=True) as connection,
        connection.cursor() as cursor,
    ):
        cursor.execute(f"CREATE SCHEMA {schema}")
        for name, table in tables.items():
            cursor.adbc_ingest(name, table.to_arrow(), db_schema_name=schema)
        cohort = stored(given, tmp_path)
        assert_all_followed(cohort)
        assert sum(entry.name.startswith("PostgreSQL") for entry in cohort.cohort.audit.inputs) == len(tables)
        cursor.execute(f"DELETE FROM {schema}.cancer")
        assert np.nansum(stored(given, tmp_path).outcome("breast").values) == 0
        cursor.execute(f"DROP SCHEMA {schema} CASCADE")


def with_code(*prefixes):
    return lambda person: [entry.day for entry in person.diagnoses if entry.code.startswith(prefixes)]


def test_the_phenome_has_each_disease_with_enough_new_cases(tmp_path):
    cases = {
        code: sum(follow(person, with_code(code)(person))[0] == "event" for person in ANALYSED)
        for code in ("C50", "C61", "E11", "I10", "I19", "I20", "I21", "I25", "I26", "J45")
    }
    fewest = sorted(cases.values())[4]
    given = study(extract(EVERYONE), outcomes={"old": "p34", "ihd": OUTCOMES["ihd"][0]}, phenome={"min_cases": fewest})
    cohort = stored(given, tmp_path)
    common = [code for code, count in cases.items() if count >= fewest]
    assert list(cohort.cohort.outcomes) == ["old", "ihd", *common]
    for code in common:
        assert cohort.cohort.outcomes[code].model == "cox"
        assert_followed(cohort, code, with_code(code))
    assert len({str(cohort.outcome_digest(code)) for code in common}) == len(common)
    assert not any(code in column for column in pl.read_ipc_schema(cohort.cohort.subjects) for code in common)


def test_the_phenome_takes_the_users_own_groups(tmp_path):
    groups = 'name,icd10,icd9\nHeart,"I20 - I21, I25",410-414\nLung,J45 Asthma,\nlung,I26,\nUnheard of,A00,\n'
    (tmp_path / "groups.csv").write_text(groups)
    given = study(extract(EVERYONE), outcomes={}, phenome={"min_cases": 10, "groups": tmp_path / "groups.csv"})
    cohort = stored(given, tmp_path)
    assert list(cohort.cohort.outcomes) == ["Heart", "Lung"]
    assert_followed(cohort, "Heart", OUTCOMES["ihd"][1])
    assert_followed(cohort, "Lung", with_code("J45", "I26"))
    assert "Unheard" not in cohort.cohort.model_dump_json()


def test_records_give_the_same_contrasts_as_times_from_the_plain_loop(tmp_path):
    written, days_of_records = OUTCOMES["ihd"]
    rows = []
    for person in ANALYSED:
        status, entry, time = follow(person, days_of_records(person), lag_years=0.5, by_age=True)
        rows.append({"eid": person.id, "entered": entry, "ended": time, "is_case": status == "event"})
    frame = extract(EVERYONE).join(pl.DataFrame(rows, infer_schema_length=None), on="eid", how="left")
    outcomes = {"records": written, "loop": {"entry": "entered", "time": "ended", "event": "is_case"}}
    given = study(frame, outcomes=outcomes, follow_up_={"birth": "born", "lag_years": 0.5}, phenome={"min_cases": 40})
    contrasts = run(given | {"analysis": {"categories": 3}}, tmp_path)
    from_records, by_hand = (
        contrasts.filter(outcome=name).select("method", "n", "estimate", "se") for name in outcomes
    )
    assert from_records["estimate"].count() == 6
    assert_frame_equal(from_records, by_hand, rel_tol=1e-9)
    assert contrasts.filter(outcome="I21")["estimate"].count() == 6
