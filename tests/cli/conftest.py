import sys

import pytest

from jaxweb.cli.app import main


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `jaxweb ...` in an empty folder, and gives the error (0 if none) and the output."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["jaxweb", *words])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, capsys.readouterr().out

    return run
