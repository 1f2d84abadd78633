"""The package's shape: imports point one way, and each job has one owner."""

import ast
import dataclasses
import graphlib
import re

import pytest

from streamlm.base.settings import Settings
from streamlm.store.state import State
from tests.support import REPOSITORY

# Each may import those before it.
LAYERS = """
    base native counting text store estimators query ingest pruning bloom ageing formats compact
    classes adaptive kinds operations tuning comparison distributed filtering model mixture compat
    __init__ cli __main__
""".split()  # noqa: SIM905
PACKAGE = REPOSITORY / "streamlm"
TREES = {
    ".".join(path.relative_to(REPOSITORY).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
}


def layer_of(module):
    return module.split(".")[1]


def nodes(kind):
    return [(m, node) for m, tree in TREES.items() for node in ast.walk(tree) if type(node) is kind]


def imports():
    """(module, imported name) for every import, those inside functions too."""
    for module, node in nodes(ast.Import):
        yield from ((module, alias.name) for alias in node.names)
    for module, node in nodes(ast.ImportFrom):
        yield from ((module, f"{node.module}.{alias.name}") for alias in node.names)


def own_imports():
    for module, name in imports():
        parent = name.rpartition(".")[0]
        homes = [name, f"{name}.__init__", parent, f"{parent}.__init__"]
        yield from [(module, home) for home in homes if home in TREES][:1]


def test_imports_point_one_way():
    rank = {module: LAYERS.index(layer_of(module)) for module in TREES}
    assert [(module, used) for module, used in own_imports() if rank[used] > rank[module]] == []


def test_no_imports_go_in_a_circle():
    order = graphlib.TopologicalSorter()
    for module, used in own_imports():
        order.add(module, used)
    assert list(order.static_order())


def test_special_libraries_stay_in_their_layer():
    homes = {"sqlite3": {"text", "store", "formats"}, "numba": {"native"}, "click": {"cli"}}
    homes |= {"dask": {"distributed"}, "distributed": {"distributed"}}
    strays = {
        (module, name)
        for module, name in imports()
        if layer_of(module) not in homes.get(name.partition(".")[0], {layer_of(module)})
    }
    assert not strays


def test_only_the_store_changes_the_state():
    with pytest.raises(dataclasses.FrozenInstanceError):
        State.new(Settings()).revision = 1
    outside = {m: ast.unparse(tree) for m, tree in TREES.items() if layer_of(m) != "store"}
    change = re.compile(
        r"\.state(\.\w+)*(\[.*\])? [-+|]?= |replace\([\w.]*state\b|\bState(\(\w|\.new)"
        r"|\.put_many\(|database\.(commit|delete)"
    )
    assert [module for module, source in outside.items() if change.search(source)] == []


def test_only_the_table_of_kinds_tells_them_apart():
    askers = {layer_of(module) for module, name in imports() if name.endswith("state.Content")}
    assert askers == {"store", "kinds"}


def test_no_module_reaches_into_another():
    own = {(m, node.name) for m, node in nodes(ast.FunctionDef)}
    own |= {(m, n.attr) for m, n in nodes(ast.Attribute) if ast.unparse(n.value) == "self"}
    of_libraries = {"_replace", "_fields", "_getvalue"}
    reaches = {
        (module, node.attr)
        for module, node in nodes(ast.Attribute)
        if re.match("_[a-z]", node.attr) and node.attr not in of_libraries
    }
    assert reaches - own == set()
    assert [name for _, name in imports() if re.match(r"streamlm.*\._[a-zA-Z]", name)] == []


def test_every_kernel_says_what_it_does():
    kernels = [
        n for _, n in nodes(ast.FunctionDef) if "kernel" in map(ast.unparse, n.decorator_list)
    ]
    assert kernels and [node.name for node in kernels if not ast.get_docstring(node)] == []


def test_the_tests_mirror_the_package():
    tests = REPOSITORY / "tests"
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {str(each) for each in folders if not (PACKAGE / each).is_dir()} == {"stored_models"}
