"""Our models of a text against those that `lmplz` made of it."""

import pytest

from streamlm import Model
from tests.formats.arpa.oracle import read_arpa
from tests.parity.recording import MODELS


@pytest.mark.filterwarnings("ignore:.*discounts")
@pytest.mark.parametrize("name", MODELS)
def test_a_model_scores_and_exports_as_kenlms(name, recorded, assert_as_kenlm, trained, new_path):
    order, lines, least = MODELS[name]
    model = trained(lines[::2], order)
    model.ingest(lines[1::2])
    if least:
        model.prune(min_count=least, in_place=True)
    assert_as_kenlm(model.path, f"{name}.arpa")

    model.export(output := new_path(".arpa"))
    ours, theirs = read_arpa(output), read_arpa(recorded / f"{name}.arpa")
    assert ours.keys() == theirs.keys()
    ours["<s>",] = 0, ours["<s>",][1]  # it is never predicted; we write -99, and lmplz 0
    assert max(abs(ours[g][column] - theirs[g][column]) for g in ours for column in (0, 1)) < 1e-5


@pytest.mark.parametrize("name", MODELS)
def test_kenlms_arpa_file_scores_as_it_does_there(name, recorded, assert_as_kenlm):
    assert_as_kenlm(recorded / f"{name}.arpa", f"{name}.arpa")
    assert Model(recorded / f"{name}.arpa").order == MODELS[name][0]
