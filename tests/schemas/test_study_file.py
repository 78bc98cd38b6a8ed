import pytest

from simfex.schemas.errors import StudyError
from simfex.schemas.study_file import load_study

STUDY = """\
name: café
recalls:
  layout: long
  sources: [r.csv]
  id: id
  occasion: no
subjects: {sources: [s.csv]}
exposures: [fat]
covariates:
  sex: {value: sex, categorical: true}
  age: age
outcomes:
  bmi: bmi
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
    return load_study(tmp_path / "study.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(tmp_path, encoding, newline):
    study = load(tmp_path, STUDY.replace("\n", newline), encoding)
    assert (study.name, study.recalls.occasion, study.folder) == ("café", "no", tmp_path)


def test_a_legacy_code_page_is_named(tmp_path):
    with pytest.raises(StudyError, match=r"line 1: the encoding is not UTF-8"):
        load(tmp_path, STUDY, "cp1252")


def test_short_forms_and_merge_keys(tmp_path):
    text = STUDY.replace(
        "[fat]", "\n  fat: &own {categories: 3}\n  fibre: {<<: *own, lambda: 0}\n  salt: sodium\n  iron:"
    )
    exposures = load(tmp_path, text + "analysis:\njoint_exposures: [[fat, salt]]\n").exposures
    assert [(found.column, found.categories, found.lambda_) for found in exposures.values()] == [
        (None, 3, None), (None, 3, 0), ("sodium", None, None), ("iron", None, None),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("outcomes:", "outcome:", "outcome: unknown key. Did you mean `outcomes`?"),
        ("  id: id", "  id: id\n  min_recals: 2", "recalls.min_recals: unknown key. Did you mean `min_recalls`?"),
        (
            "[r.csv]",
            "[{path: r.csv, encodng: cp1252}]",
            "recalls.sources.0.encodng: unknown key. Did you mean `encoding`?",
        ),
        ("[fat]", "{fat: {lamda: 0}}", "exposures.fat.lamda: unknown key. Did you mean `lambda`?"),
        ("[fat]", "{fat: {cutpoints: [5, 2]}}", "exposures.fat: cutpoints must be"),
        ("[fat]", "{fat: {cutpoints: usal}}", "Did you mean `usual`?"),
        ("[fat]", "{fat: {categories: 11}}", "exposures.fat.categories: must be less than or equal to 10"),
        ("[fat]", "{fat: {cutpoints: [5], pi: [[1, 1], [0, 1]], p: [0.5, 0.5]}}", "sum to 1"),
        ("[fat]", "fat", "exposures: must be `all`, a list"),
        ("[fat]", "[fat, fat]", "exposures: list each name once"),
        ("bmi: bmi", "bmi: {value: bmi, link: logistic}", "outcomes.bmi.link: must be 'identity', 'logit'"),
        ("bmi: bmi", "bmi: {time: t}", "outcomes.bmi: give either `value`"),
        ("bmi: bmi", "bmi: bmi\n  bmi: other", "line 14: `bmi` is given twice"),
        ("bmi: bmi", "bmi: bmi\nanalysis: {strata: [age]}", "`age` needs `categorical: true`"),
        ("bmi: bmi", "bmi: bmi\nanalysis: {strata: [sx]}", "Did you mean `sex`?"),
        ("bmi: bmi", "bmi: bmi\nanalysis: {grid: [1, 2]}", "at least 3 points"),
        ("  id: id\n", "", "recalls: add `id`"),
        ("bmi: bmi", "bmi: ! (bmi > 30)", "write NOT"),
        ("bmi: bmi", "bmi: {value: coalesce(bmi, 0)}", "put quotes around"),
        ("bmi: bmi", "bmi: bmi\nwithdrawals: w.csv", "belongs under `subjects`"),
        ("  id: id", "  id: id\n  energy_kcal: [6000, 500]", "recalls.energy_kcal: write [lowest, highest]"),
        ("  id: id", "  id: id\n  energy_kcal: {female: [1, 2]}", "recalls.energy_kcal.male: is required"),
        ("  id: id", "  id: id\n  instances: [1]", "applies only to layout ukb"),
        ("  id: id", "\tid: id", "line 5: not valid YAML"),
    ],
)
def test_errors_name_the_key_and_the_fix(tmp_path, old, new, message):
    with pytest.raises(StudyError) as error:
        load(tmp_path, STUDY.replace(old, new))
    assert message in str(error.value)


@pytest.mark.parametrize(
    "source",
    [
        "'postgresql://u:s3cret@h/d'",
        "{postgres: 'postgresql://u:s3cret@h/d', table: t}",
        "{postgres: 'postgresql://h/d?password=s3cret', table: t}",
        "{postgres: 'host=h password=s3cret', table: t}",
        "{postgres: 'postgresql://h/d', table: t, password: s3cret}",
        "{postgres: s3cret: x: y}",
    ],
)
def test_a_password_is_refused_without_being_repeated(tmp_path, source):
    with pytest.raises(StudyError) as error:
        load(tmp_path, STUDY.replace("r.csv", source))
    assert "s3cret" not in str(error.value)


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# " + "x" * 1_000_000, "over 1,000,000 bytes"),
        ("a: " + "[" * 50_000, "levels deep"),
        (BOMB, "200,000 values"),
        ("a: &a [*a]", "levels deep"),
        ("", "must be a mapping"),
        ("- a", "must be a mapping"),
    ],
    ids=["size", "depth", "aliases", "cycle", "empty", "list"],
)
def test_limits(tmp_path, text, message):
    with pytest.raises(StudyError, match=message):
        load(tmp_path, text)


def test_nhanes_recalls_need_a_table_of_subjects():
    with pytest.raises(StudyError, match=r"subjects\.sources: add"):
        load_study({"recalls": {"layout": "nhanes", "sources": ["r.csv"]}, "exposures": ["fat"]})
