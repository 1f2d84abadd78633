"""A few seeded cases for each parser. `python -m tests.fuzzing` is the long run."""

import pytest

from tests.fuzzing.mutations import chance_for
from tests.fuzzing.parsers import PARSERS

CASES = {"arpa": 120, "counts": 60, "binaries": 100, "rows": 25}


@pytest.mark.filterwarnings("ignore:.*has order 1")
@pytest.mark.parametrize("name", CASES)
def test_damage_gives_a_clear_error_or_a_sound_result(name, tmp_path):
    parser = PARSERS[name](tmp_path)
    outcomes = [parser.run(chance_for(0, case)) for case in range(CASES[name])]
    assert 0 < sum(outcomes) < len(outcomes)
