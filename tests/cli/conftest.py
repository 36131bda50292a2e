import shlex

import pytest

from spde_sphere.automatic import kriging
from spde_sphere.cli.dispatch import dispatch


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def one_fold(monkeypatch):
    """Every summary has a cross-validation, each fold of which takes as long as the map."""
    monkeypatch.setattr(kriging, "_VALIDATED", 1)


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        try:
            found = dispatch(shlex.split(command))
        except SystemExit as exit:
            found = exit.code
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run
