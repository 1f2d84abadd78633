"""The declared dependencies are the ones that the code imports."""

import ast
import re
import sys
import tomllib

from tests.support import REPOSITORY
from tests.test_layers import imports, nodes

PROJECT = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
EXTRAS = {name: each for name, each in PROJECT["optional-dependencies"].items() if name != "dev"}


def modules_of(requirements):
    return {re.match(r"[\w-]+", each)[0].replace("-", "_") for each in requirements}


def lazy_imports():
    """(module, extra) for each call of `import_extra`."""
    return [
        (node.args[0].value.partition(".")[0], node.args[1].value)
        for _, node in nodes(ast.Call)
        if ast.unparse(node.func) == "import_extra"
    ]


def test_all_that_is_imported_is_declared_and_nothing_else():
    imported = {name.partition(".")[0] for _, name in imports()} | dict(lazy_imports()).keys()
    declared = modules_of(sum(EXTRAS.values(), PROJECT["dependencies"]))
    assert imported - sys.stdlib_module_names == declared


def test_the_extra_that_an_error_names_brings_the_module():
    assert [(m, extra) for m, extra in lazy_imports() if m not in modules_of(EXTRAS[extra])] == []


def test_all_has_every_extra_that_leaves_numpy_free():
    (included,) = re.fullmatch(r"streamlm\[(.*)\]", *EXTRAS["all"]).groups()
    assert set(included.split(",")) == EXTRAS.keys() - {"all", "pyctcdecode"}
