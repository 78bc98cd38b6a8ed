"""Stamps a wheel with the commit that it is built from. Everything else is in pyproject.toml."""

import runpy
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent


class StampedBuild(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:  # an editable install asks git on each run
            release = runpy.run_path(str(ROOT / "tasks/release.py"))
            Path(self.build_lib, "simfex/tasks", release["STAMP"]).write_text(release["checkout_commit"](ROOT) or "")


setup(cmdclass={"build_py": StampedBuild})
