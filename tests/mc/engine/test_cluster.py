"""Runs on a real Dask cluster of processes, on loopback."""

import json
import os
import signal
import socket
import sys
from collections import Counter

import pytest

import gtfk
import gtfk_mc as mc
from support import CURVE, HAZARDS, ROOT, as_diffusion, market, swap


def test_every_kind_of_trade_gives_the_local_bits(client):
    run = mc.load_run(ROOT / "examples" / "desk")
    options = {"paths": 600, "allocate": True, "explain": True}
    assert run.xva(client=client, **options).to_dict() == run.xva(**options).to_dict()
    proposed = ROOT / "examples" / "desk" / "proposed.csv"
    here, there = (run.incremental_xva(proposed, paths=300, client=c) for c in (None, client))
    assert there["Utility"].to_dict() == here["Utility"].to_dict()


def test_risk_gives_the_local_bits(client):
    run = mc.load_run(ROOT / "examples" / "desk")
    options = {"paths": 4096, "dates": "3M", "kinds": ["zero_rate", "hazard", "recovery"]}
    assert run.risk(client=client, **options).to_dict() == run.risk(**options).to_dict()


def test_tables_reach_a_worker_once(client):
    def arrivals(dask_worker):
        return Counter(key for each in dask_worker.transfer_incoming_log for key in each["keys"])

    own = gtfk.FittedModel(as_diffusion(gtfk.Garch(0.1, 1, 0.3)), 1.0, CURVE)
    terms = market(own), mc.NettingSet("set", "A", [swap()])
    before = client.run(arrivals)
    found = mc.xva(*terms, paths=2**21, client=client)
    assert found.to_dict() == mc.xva(*terms, paths=2**21).to_dict()
    fetched = [
        count
        for worker, keys in client.run(arrivals).items()
        for key, count in (keys - before[worker]).items()
        if "build_tables" in key
    ]
    assert fetched == [1]


def test_the_command_takes_an_address(client, command, demo):
    printed = command("xva", demo, "--json", "--scheduler", client.scheduler.address)
    assert json.loads(printed) == mc.load_run(demo).xva().to_dict()


def test_a_worker_is_killed_midway(client):
    rates, credit = (gtfk.FittedModel.garch(curve, 0.1, 0.4) for curve in (CURVE, HAZARDS))
    book = [mc.NettingSet(f"{k}", "A", [swap(k, fixed_rate=k / 1e4)]) for k in range(160)]
    pids, kills = set(client.run(os.getpid).values()), []

    def kill(done):
        if not kills:
            kills.append(done)
            os.kill(min(pids), signal.SIGKILL)

    terms, options = (market(rates, credit), book), {"paths": 20_000, "dates": "3M"}
    found = mc.xva(*terms, client=client, progress=kill, **options)
    assert kills[0] < 0.2
    for threads in (1, 2):
        assert found.to_dict() == mc.xva(*terms, threads=threads, **options).to_dict()
    client.wait_for_workers(2)
    assert len(pids & set(client.run(os.getpid).values())) == 1


def test_a_workers_error_reaches_the_caller(client):
    poles = gtfk.FittedModel(gtfk.CIR(0.1, 0.02, 0.3), 0.02, HAZARDS)
    rates = gtfk.FittedModel.hull_white(CURVE, 0.1, 0.01)
    linked = market(rates, poles, correlations={("IR:EUR", "CR:A"): 0.3})
    terms = linked, mc.NettingSet("set", "A", [swap()])
    with pytest.raises((gtfk.InputError, gtfk.AccuracyError), match="Feller"):
        mc.xva(*terms, client=client)


def test_no_scheduler_at_the_address(command, demo):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(SystemExit, match=f"error: no Dask scheduler answers at {address}"):
            command("xva", demo, "--scheduler", address, "--out", demo / "out")
    assert not (demo / "out").exists()


@pytest.mark.parametrize(
    ("module", "name", "message"),
    [
        ("sysconfig", "_PY_VERSION_SHORT", "runs Python 0.0, but this is Python 3"),
        ("gtfk", "__version__", "needs gtfk-xva .* but has 0.0"),
    ],
)
def test_a_worker_of_another_version(client, module, name, message):
    own, change = getattr(__import__(module), name), f"import {module}; {module}.{name} = {{!r}}"
    client.run(exec, change.format("0.0"), {})
    try:
        with pytest.raises(gtfk.InputError, match=message):
            mc.xva(market(), mc.NettingSet("set", "A", [swap()]), client=client)
    finally:
        client.run(exec, change.format(own), {})


def test_a_scheduler_without_the_package(client, monkeypatch):
    # A local cluster's scheduler runs in this process.
    monkeypatch.setitem(sys.modules, "gtfk", None)
    with pytest.raises(gtfk.InputError, match=r"the scheduler at .* needs gtfk-xva"):
        mc.xva(market(), mc.NettingSet("set", "A", [swap()]), client=client)
