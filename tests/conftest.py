import itertools
import os

import pytest
from hypothesis import HealthCheck, settings

from streamlm import Model
from tests.support import AUSTEN_TRAINING, REPOSITORY, austen

# Child processes run this checkout, whatever their working folder.
os.environ["PYTHONPATH"] = str(REPOSITORY)
os.environ["STREAMLM_COMPILE_AHEAD"] = "0"  # no test's command stops to compile everything

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def new_path(tmp_path):
    """Gives a fresh file name on each call, also across a property test's examples."""
    numbers = itertools.count()
    return lambda suffix=".db": tmp_path / f"{next(numbers)}{suffix}"


@pytest.fixture
def trained(new_path):
    """Makes a model of some lines; the options are those of `Model.create`."""

    def train(lines, order=3, **options):
        model = Model.create(new_path(), order, **options)
        model.ingest(lines)
        return model

    return train


@pytest.fixture(scope="session")
def austen_model(tmp_path_factory):
    """The path of a model of the five training novels, by order. Do not change it."""
    return _models_of(AUSTEN_TRAINING, tmp_path_factory.mktemp("austen"))


@pytest.fixture(scope="session")
def four_novels(tmp_path_factory):
    """The same without Northanger Abbey, which can then serve as held-out text."""
    novels = [each for each in AUSTEN_TRAINING if each != "northanger_abbey"]
    return _models_of(novels, tmp_path_factory.mktemp("four-novels"))


def _models_of(novels, folder):
    def path_for(order):
        path = folder / f"{order}.db"
        if not path.exists():
            lines = austen(*novels)  # first, since it may skip the test
            with Model.create(path, order) as model:
                model.ingest(lines)
        return path

    return path_for


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time, and every worker must give a test the same name."""
    return argname if isinstance(val, bytes) and not val.isascii() else None
