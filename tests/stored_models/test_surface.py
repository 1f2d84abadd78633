"""A program written against any release still finds all that it names."""

import json
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.stored_models.surface import NEEDS_PYCTCDECODE, surface

RELEASED = sorted(Path(__file__).parent.glob("*.surface.json"))


def test_the_releases_are_listed():
    assert [each.name for each in RELEASED[:2]] == ["0.1.0.surface.json", "0.2.0.surface.json"]


@pytest.mark.parametrize("listing", RELEASED, ids=lambda path: path.name)
def test_no_name_argument_verb_or_flag_is_gone(listing):
    gone = set(json.loads(listing.read_text())) - set(surface())
    if not find_spec("pyctcdecode"):
        gone = {line for line in gone if not line.startswith(NEEDS_PYCTCDECODE)}
    assert not gone
