"""Imports point one way, and only the store knows the model's SQL."""

import ast

from tests.support import REPOSITORY

# Each may import those before it.
LAYERS = """
    errors sizes ids settings progress resources native counting store text estimators query ingest
    pruning bloom formats adaptive scorers learners reader creating description checking evaluation
    distributed exporting model mixture compat cli __init__ __main__
""".split()  # noqa: SIM905
PACKAGE = REPOSITORY / "streamlm"


def imports():
    """(layer, imported module) for every import, those inside functions too."""
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((layer, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((layer, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_point_one_way():
    upward = set()
    for layer, module in imports():
        package, _, rest = module.partition(".")
        target = rest.partition(".")[0]
        if (
            package == "streamlm"
            and target in LAYERS
            and LAYERS.index(target) > LAYERS.index(layer)
        ):
            upward.add((layer, module))
    assert not upward


def test_special_libraries_stay_in_their_layer():
    homes = {"sqlite3": {"store", "formats"}, "numba": {"native"}, "click": {"cli"}}
    homes |= {"dask": {"distributed"}, "distributed": {"distributed"}}
    strays = {
        (layer, name)
        for layer, name in imports()
        if layer not in homes.get(name.partition(".")[0], {layer})
    }
    assert not strays
