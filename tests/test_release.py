"""The commit that the manifest records."""

import subprocess

from simfex.tasks.release import checkout_commit


def test_only_the_checkouts_own_commit_is_given_and_edits_show(tmp_path):
    def git(*arguments):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        return subprocess.check_output(["git", *identity, *arguments], cwd=tmp_path, text=True).strip()

    (tmp_path / "installed").mkdir()
    (tmp_path / "code.py").write_text("one")
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-m", "test"], ["tag", "-a", "v1", "-m", "test"]):
        git(*arguments)
    assert checkout_commit(tmp_path) == git("rev-parse", "HEAD")
    assert checkout_commit(tmp_path / "installed") is None
    (tmp_path / "code.py").write_text("two")
    assert checkout_commit(tmp_path) == git("rev-parse", "HEAD") + "+modified"
