"""An address given as the output is refused before anything is created."""

from pathlib import Path

import pytest
from typer.testing import CliRunner

from simfex.flows import SimfexError, run_study
from simfex.flows.cli import app
from simfex.schemas.addresses import is_address

ADDRESSES = ["s3://bucket/out", "abfss://c@a.example/out", "dbfs:/out", "lakefs://repo", "me@host:/out", "s3://"]


@pytest.mark.parametrize("address", ADDRESSES)
def test_addresses_however_pathlib_spells_them(address):
    assert is_address(address)
    assert is_address(Path(address))


def test_local_paths():
    assert is_address(Path("s3://bucket/out").absolute())
    assert not any(map(is_address, ["out", "C:/out", "runs/12:30/out", "2024-01-01T12:30", "/data/s3/out"]))


@pytest.mark.parametrize(
    "command", [["run", "s.yaml"], ["demo"], ["simulate"], ["serve", "s.yaml", "--cron", "0 3 * * *"]]
)
def test_commands(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SimfexError, match="must be a local path"):
        CliRunner().invoke(app, [*command, "--out", "s3://bucket/out"], catch_exceptions=False)
    assert not list(tmp_path.iterdir())


def test_entry_points(tmp_path, monkeypatch):
    from simfex.flows.prefect_flow import screen

    monkeypatch.chdir(tmp_path)
    for start in (run_study, screen.fn):
        with pytest.raises(SimfexError, match="must be a local path"):
            start("s.yaml", "gs://bucket/out")
    assert not list(tmp_path.iterdir())
