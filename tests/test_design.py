"""The rules of the architecture page, read off the source."""

import ast
import graphlib
import inspect
import re

import pytest

import gtfk
import gtfk_mc
from support import ROOT

LAYERS = {
    "gtfk": "_arguments _models _steps _lattice _pde _pricing _tables _estimation _moved",
    "gtfk_mc": "_moved _basics _dates _market _products _operations _sampling _model _pricing "
    "_saccr _exposure _measures _engine _results _valuation _quotes _risk _capital _calibration "
    "_io _ore _commands __main__",
}
TREES = {
    ".".join(path.relative_to(folder).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for folder in (ROOT / "engine", ROOT / "mc")
    for path in folder.rglob("*.py")
}


def modules(prefix):
    found = [name for name in TREES if f"{name}.".startswith(f"{prefix}.")]
    assert found
    return found


def nodes(module, *kinds):
    return [node for node in ast.walk(TREES[module]) if isinstance(node, kinds)]


def imported(module):
    """Dotted names, from anywhere in the file: inside functions, and for type checking too."""
    for node in nodes(module, ast.Import, ast.ImportFrom):
        origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from (origin + alias.name for alias in node.names)


def imported_modules(module):
    return {name if name in TREES else name.rpartition(".")[0] for name in imported(module)}


def test_no_modules_import_each_other():
    graph = {module: imported_modules(module) & TREES.keys() for module in TREES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 200


@pytest.mark.parametrize("package", LAYERS)
def test_no_layer_imports_a_later_one(package):
    order = LAYERS[package].split()
    for module in set(modules(package)) - {package}:
        used = [x.split(".")[1] for x in imported(module) if x.startswith(f"{package}._")]
        place = order.index(module.split(".")[1])
        assert [layer for layer in used if order.index(layer) > place] == [], module


def test_the_toolkit_and_the_engine_know_nothing_above_them():
    for package, above in (("gtfk_kernels", {"gtfk", "gtfk_mc"}), ("gtfk", {"gtfk_mc"})):
        for module in modules(package):
            assert not {name.split(".")[0] for name in imported(module)} & above, module


def private_attributes(package):
    """Those that its classes define."""
    found = set()
    for module in modules(package):
        found |= {x.attr for x in nodes(module, ast.Attribute) if isinstance(x.ctx, ast.Store)}
        for each in (member for kind in nodes(module, ast.ClassDef) for member in kind.body):
            target = getattr(each, "target", None)
            found.add(getattr(each, "name", None) or getattr(target, "id", ""))
    return {name for name in found if re.fullmatch(r"_[a-z]\w*", name)}


def test_the_simulator_uses_the_public_engine_alone():
    engines = private_attributes("gtfk") - private_attributes("gtfk_mc")
    assert {"_potential", "_fitting", "_forwards"} <= engines
    for module in modules("gtfk_mc"):
        for name in imported(module):
            if name.startswith("gtfk."):
                assert name.removeprefix("gtfk.") in gtfk.__all__, (module, name)
        assert not {node.attr for node in nodes(module, ast.Attribute)} & engines, module


def test_products_know_no_model_table_or_grid():
    for module in modules("gtfk_mc._products"):
        for name in imported(module):
            assert not re.search(r"Lattice|Grid|Rollback|kernels\.(splines|lanes)", name), module


def test_only_the_factors_spell_their_own_names():
    """A message may mention one, but no code builds or parses one."""
    spelling = re.compile(r"(IR|FX|CR|INDEX):\w*")
    spellers = {
        module
        for module in modules("gtfk_mc")
        for node in nodes(module, ast.Constant)
        if spelling.fullmatch(str(node.value))
    }
    assert spellers == {"gtfk_mc._market.factors"}


def test_every_kernel_has_a_docstring():
    marks = re.compile(r"\b(kernel|operation|filling_operation|adjoint)\b")
    kernels = [
        (module, node)
        for module in TREES
        for node in nodes(module, ast.FunctionDef)
        if any(marks.search(ast.unparse(each)) for each in node.decorator_list)
    ]
    assert len(kernels) > 80
    assert [(module, x.name) for module, x in kernels if not ast.get_docstring(x)] == []


def public_functions():
    for package in (gtfk, gtfk_mc):
        for name in package.__all__:
            value = getattr(package, name)
            members = inspect.getmembers(value) if inspect.isclass(value) else [(name, value)]
            for member, function in members:
                ours = getattr(function, "__module__", "") or ""
                if member[0] != "_" and inspect.isroutine(function) and ours.startswith("gtfk"):
                    yield f"{name}.{member}", function


def test_every_public_function_documents_its_parameters():
    missing = []
    for name, function in public_functions():
        text = inspect.getdoc(function) or ""
        section = text.partition("Parameters\n----------\n")[2]
        entries = re.findall(r"^(\S.*?)(?: : .*)?$", section, re.MULTILINE)
        listed = {word.strip(" *") for entry in entries for word in entry.split(",")}
        if not text or inspect.signature(function).parameters.keys() - listed - {"self"}:
            missing.append(name)
    assert missing == []
