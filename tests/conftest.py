import os
import sys

import pytest
import QuantLib as ql

from gtfk_mc._commands.cli import main
from quantlib_peer import Peer, to_ql
from support import TODAY, edit

# For the workers of `-n`, whose idle BLAS threads would spin on each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def peer():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = to_ql(TODAY)
        yield Peer()
        ql.IndexManager.instance().clearHistories()


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the command. Returns what it printed, or raises SystemExit with its complaint."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["gtfk", *map(str, words)])
        main()
        return capsys.readouterr().out

    return run


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as connected:
        yield connected


@pytest.fixture
def demo(command, tmp_path):
    command("example", tmp_path / "demo")
    edit(tmp_path / "demo" / "run.toml", "paths = 16_384", "paths = 512")
    edit(tmp_path / "demo" / "run.toml", 'dates = "1M"', 'dates = "1Y"')
    edit(tmp_path / "demo" / "run.toml", 'default_time = "daily"', 'default_time = "dates"')
    return tmp_path / "demo"
