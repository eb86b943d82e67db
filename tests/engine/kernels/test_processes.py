"""Compilation, its cache, forks and threads. Most tests start fresh interpreters."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import gtfk
import gtfk_kernels
import gtfk_mc
from support import CURVE, TESTS, market, swap, value

PRICE = "import gtfk; print(gtfk.bond(gtfk.Garch(0.1, 0.04, 0.6), 0.06, 10))"
EXACT = 0.6476783174
# Fails if Numba compiles anything at all, be it a kernel or one of its helpers.
COMPILE_NOTHING = """
import numba.core.dispatcher
def refuse(self, *given): raise SystemExit(f"compiled {self.py_func}")
numba.core.dispatcher._FunctionCompiler.compile = refuse
"""


def start(code, **environment):
    inherited = {name: text for name, text in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.Popen(
        [sys.executable, "-c", code],
        env=inherited | {name: str(text) for name, text in environment.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    return out, err


@pytest.fixture
def install(tmp_path):
    """A private copy of the packages, with nothing compiled."""
    for package in (gtfk, gtfk_kernels, gtfk_mc):
        source = Path(package.__file__).parent
        shutil.copytree(
            source, tmp_path / source.name, ignore=shutil.ignore_patterns("__pycache__")
        )
    return tmp_path


def test_a_read_only_install_without_a_home_prices(install):
    # A file in the place of each cache folder stops even the superuser from writing there.
    for package in list(install.rglob("__init__.py")):
        (blocker := package.with_name("__pycache__")).touch()
    out, err = finish(start(PRICE, PYTHONPATH=install, HOME=blocker, XDG_CACHE_HOME=blocker))
    assert float(out) == pytest.approx(EXACT, rel=1e-8)
    assert "NUMBA_CACHE_DIR" in err
    assert not list(install.rglob("*.nbk"))


def test_the_cache_survives_a_race_damage_and_an_edit_in_another_file(install):
    for out, _ in map(finish, [start(PRICE, PYTHONPATH=install) for _ in range(2)]):
        assert float(out) == pytest.approx(EXACT, rel=1e-8)
    out, err = finish(start(COMPILE_NOTHING + PRICE, PYTHONPATH=install))
    assert (float(out), err) == (pytest.approx(EXACT, rel=1e-8), "")

    next(install.rglob("*discounted*.nbk")).write_bytes(b"cut short")
    out, err = finish(start(PRICE, PYTHONPATH=install))
    assert float(out) == pytest.approx(EXACT, rel=1e-8)
    assert err.count("compiling") == 1

    # Doubling the rate inside a helper of another file must act as lam = 2.
    helper = install / "gtfk" / "_models" / "potential.py"
    helper.write_text(helper.read_text().replace("    return rate\n", "    return 2.0 * rate\n"))
    doubled = gtfk.bond(gtfk.Garch(0.1, 0.04, 0.6), 0.06, 10, 2.0)
    assert float(finish(start(PRICE, PYTHONPATH=install))[0]) == pytest.approx(doubled, rel=1e-6)


def test_a_second_run_of_the_example_compiles_nothing(tmp_path):
    run = f"""
import sys, gtfk_mc._commands.cli as cli
for words in (["example", {str(tmp_path)!r}], ["xva", {str(tmp_path)!r}, "--paths", "99"]):
    sys.argv[1:] = words
    cli.main()
"""
    first = finish(start(run))[0]
    assert "RadioShack" in first
    assert finish(start(COMPILE_NOTHING + run)) == (first, "")


def test_a_users_diffusion_compiles_nothing():
    code = f"""
import gtfk
from support import CURVE, market, swap, value
def use(model):
    gtfk.bond(model, 0.05, 3), gtfk.density(model, 0.05, 0.04, [0.1, 3])
    gtfk.BondTable(model, 0.05, 2, CURVE).bond(1, 2, [0.05])
    return value(market(gtfk.FittedModel(model, 0.05, CURVE)), [swap()]).cva
use(gtfk.Garch(0.1, 0.04, 0.3))
{COMPILE_NOTHING}
import gtfk_kernels.cache
gtfk_kernels.cache.KernelCache.load_overload = lambda *given: None
own = gtfk.Diffusion(lambda y: 0.1 * (0.04 - y), lambda y: 0.1 * y**0.7, domain=(0, 1e999))
print(use(own) > 0)
"""
    assert finish(start(code, PYTHONPATH=TESTS))[0] == "True\n"


def test_importing_compiles_nothing_and_the_engine_stands_alone(install):
    code = """
import sys, gtfk
print(sorted({"gtfk_mc", "QuantLib", "pydantic", "rich", "cyclopts"} & set(sys.modules)))
from gtfk_mc import *
"""
    assert finish(start(COMPILE_NOTHING + code, PYTHONPATH=install)) == ("[]\n", "")


def test_help_does_not_even_import_numba():
    code = """
import sys, gtfk_mc._commands.cli as cli
sys.argv[1:] = ["--help"]
cli.main()
assert "numba" not in sys.modules
"""
    assert "xva" in finish(start(code))[0]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork on this system")
def test_a_forked_child_prices():
    code = """
import os, gtfk
from support import CURVE, market, swap, value
def cva():
    model = gtfk.FittedModel.garch(CURVE, 0.1, 0.3)
    return value(market(model), [swap()], paths=9999, threads=2).cva
parent = cva()
if os.fork() == 0:
    os._exit(0 if cva() == parent else 1)
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert finish(start(code, PYTHONPATH=TESTS))[0] == "0\n"


def test_several_python_threads_price_at_once():
    def price(sigma):
        model = gtfk.FittedModel.black_karasinski(CURVE, 0.1, sigma)
        return value(market(model), [swap()], paths=9999).cva, gtfk.bond(model.model, 0.05, 10)

    sigmas = [0.1, 0.2, 0.3, 0.4] * 2
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(price, sigmas)) == [price(sigma) for sigma in sigmas]


def test_kernels_free_all_that_they_take():
    code = """
import gc, gtfk, gtfk_mc as mc
from numba.core.runtime import rtsys
from support import ROOT
mc.load_run(ROOT / "examples" / "desk").risk(kinds=["hazard"], paths=2, dates="1Y")
model = gtfk.CIR(0.3, 0.04, 0.08)
gtfk.BondTable(model, 0.04, 2).bond(0, 1, [0.03] * 99), gtfk.density(model, 0.05, 0.04, [0.1, 3])
del model
gc.collect()
stats = rtsys.get_allocation_stats()
print(stats.alloc > 1000, stats.alloc - stats.free < 20)
"""
    assert finish(start(code, PYTHONPATH=TESTS, NUMBA_NRT_STATS="1"))[0] == "True True\n"


@pytest.mark.parametrize(
    ("steps", "seen"),
    [
        ("from gtfk._top import f; edit()", 1),
        ("import gtfk._level; edit(); from gtfk._top import f", 1),
        ("import gtfk; edit(); from gtfk._top import f", 2),
        ("from gtfk._top import f; import gtfk._level as x; edit(); importlib.reload(x)", 1),
        ("py_compile.compile(level); edit(same_time=True); from gtfk._top import f", 1),
    ],
)
def test_a_kernel_is_kept_under_the_code_that_was_imported(tmp_path, steps, seen):
    package = tmp_path / "gtfk"
    package.mkdir()
    (package / "__init__.py").write_text("import gtfk_kernels")
    (package / "_level.py").write_text("LEVEL = 1")
    (package / "_top.py").write_text(
        "from gtfk_kernels.jit import kernel\n"
        "from gtfk._level import LEVEL\nf = kernel(lambda: LEVEL)"
    )
    code = f"""
import importlib, os, pathlib, py_compile
level = pathlib.Path({str(package / "_level.py")!r})
def edit(same_time=False):
    then = level.stat().st_mtime + (0 if same_time else 5)
    level.write_text("LEVEL = 2")
    os.utime(level, (then, then))
{steps}
print(f())
"""
    assert int(finish(start(code, PYTHONPATH=tmp_path))[0]) == seen
    for stored in package.rglob("*.pyc"):
        stored.unlink()
    assert finish(start("from gtfk._top import f; print(f())", PYTHONPATH=tmp_path))[0] == "2\n"


def test_numba_turned_off_gets_a_message(demo):
    code = f"import sys; sys.argv[1:] = ['xva', {str(demo)!r}]; import gtfk_mc.__main__"
    _, err = start(code, NUMBA_DISABLE_JIT=1).communicate(timeout=600)
    assert err.startswith("error: NUMBA_DISABLE_JIT is set")
