from collections import Counter

import pytest

from streamlm import InputError, Model, ModelError, UsageError
from tests.oracle import Oracle
from tests.support import zipf_lines

SAM = ["I am Sam", "Sam I am", "I do not like green eggs and ham"]


@pytest.fixture
def mapped(trained, new_path):
    def open_with(lines, text, more="", **options):
        (path := new_path(".tsv")).write_bytes(text if isinstance(text, bytes) else text.encode())
        return Model(trained(lines, **options).path, f"class:map={path}{more}")

    return open_with


def test_the_worked_value(mapped):
    model = mapped(SAM, "\ufeffI\tname\r\n\nSam name\nabsent name\n", ",base=mle", order=2)
    assert 10 ** model.logprob("I", "am") == pytest.approx(1 / 2 * 3 / 5)


def test_a_map_gives_the_formula_also_after_a_commit(mapped):
    lines, g = zipf_lines(200, words=60), {f"w{n}": f"c{n % 7}" for n in range(50)}
    model = mapped(lines[:100], "".join(f"{word} {name}\n" for word, name in g.items()))
    model.score("w1")
    model.ingest(lines[100:])

    def classes(words):
        return [g.get(word, word) for word in words]

    oracle = Oracle([" ".join(classes(line.split())) for line in lines], 3)
    counts = Counter(" ".join(lines).split())
    totals = Counter(classes(counts.elements()))
    for context in (["<s>"], ["w1", "w2"], ["w9", "w55"]):
        for word in counts:
            (name,) = classes([word])
            expected = oracle.mkn(name, tuple(classes(context))) * counts[word] / totals[name]
            assert 10 ** model.logprob(word, context) == pytest.approx(expected)


@pytest.mark.parametrize("base", ["mkn", "katz", "laplace"])
@pytest.mark.parametrize(
    "options", [{}, {"unbroken": True}, {"vocab": ["I", "Sam", "am", "x", "y"]}]
)
def test_it_sums_to_one(mapped, base, options):
    model = mapped(SAM, "I a\nSam a\nx a\n", f",base={base}", **options)
    for context in ("", "I am", "unheard of"):
        assert model.distribution(context).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("I a\n0110 Sam 2\n", "line 2 has 3 fields"),
        ("I a\nam b\nI c\n", "line 3 gives 'I' a second class"),
        (b"I a\ncaf\xe9 b\n", "line 2 is not UTF-8"),
        ("a I\n", "lists no word"),
    ],
)
def test_a_bad_map_is_refused(mapped, text, message):
    with pytest.raises(InputError, match=message):
        mapped(SAM, text).score("I am")


@pytest.mark.parametrize(
    ("spec", "error", "message"),
    [
        ("class", ModelError, "no word classes; learn them with `streamlm tune"),
        ("adaptive:classes=true", ModelError, "no word classes"),
        ("class:size=7", UsageError, "50, 150 or 500"),
        ("class:base=adaptive", UsageError, "base is adaptive"),
        ("class:map=no-such-file", InputError, "cannot read the class map"),
    ],
)
def test_what_cannot_work_is_refused(trained, spec, error, message):
    with pytest.raises(error, match=message):
        Model(trained(SAM).path, spec).score("I am")
