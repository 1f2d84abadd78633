import gzip

import pytest

from streamlm import InputError, Model, UsageError
from tests.support import run_json, stored_ngrams

pytestmark = pytest.mark.filterwarnings("ignore::streamlm.StreamlmWarning")

MATCHES = {
    "amber fox": {1998: 30, 1999: 12},
    "amber": {1998: 500},
    "amber foxes": {1700: 1},
    "fox": {1700: 3, 2019: 10**12},
    "_START_ amber": {1999: 7},
    "fox _END_": {2019: 2},
    "snake_case 1998": {1998: 5},
    "=> _": {1999: 4},
}
TAGGED = ["amber_ADJ fox", "amber _NOUN_", "_ROOT_ fox", "fox=>amber", "._.", "_._", "a_b_X fox"]
LAYOUTS = {
    1: lambda ngram, years: [f"{ngram}\t{y}\t{n}\t9\t8\n" for y, n in years.items()],
    2: lambda ngram, years: [f"{ngram}\t{y}\t{n}\t8\n" for y, n in years.items()],
    3: lambda ngram, years: [ngram, *(f"\t{y},{n},8" for y, n in years.items()), "\n"],
}


def books(version):
    listed = dict.fromkeys(TAGGED, {1998: 1000}) | MATCHES
    return "".join(part for each in listed.items() for part in LAYOUTS[version](*each))


@pytest.fixture
def imported(new_path):
    def import_(text, **options):
        (source := new_path(".txt")).write_text(text)
        return Model.import_files(new_path(), source, **options)

    return import_


@pytest.mark.parametrize("version", LAYOUTS)
def test_matches_are_summed_over_the_years(imported, version):
    model = imported(books(version))
    stored = {" ".join(ngram): count for ngram, (count, _) in stored_ngrams(model.path).items()}
    assert {ngram: count for ngram, count in stored.items() if " " in ngram} == {
        **{"amber fox": 42, "amber foxes": 1, "<s> amber": 7, "fox </s>": 2},
        **{"snake_case 1998": 5, "=> _": 4},
    }
    assert (stored["amber"], stored["fox"], model.order) == (500, 10**12 + 3, 2)
    assert model.info()["approximations"] == ["thresholded"]
    assert model.distribution("amber").sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("years", "count"),
    [("1999-2019", 12), ("1999-", 12), ("-1998", 30), (1998, 30), ((1900, 2000), 42)],
)
def test_some_years(imported, years, count):
    for version in LAYOUTS:
        assert imported(books(version), years=years).count("amber fox") == count


@pytest.mark.parametrize("version", LAYOUTS)
def test_blanks_at_the_ends_of_lines_do_not_matter(imported, version):
    assert imported(books(version).replace("\n", " \t\n\t\n")).count("amber fox") == 42


def test_the_command_takes_a_folder_of_them(tmp_path):
    (folder := tmp_path / "books").mkdir()
    (folder / "2-00000-of-00002.gz").write_bytes(gzip.compress(b"a cat\t1999,3,2\t2000,4,1\n"))
    (folder / "2-00001-of-00002").write_text("a cat\t2001\t10\t1\r\n")
    (folder / "totalcounts-2").write_text(" \t1999,30,2,1\t2000,40,2,1\t")
    report = run_json("import", tmp_path / "m.db", folder, "--years", "2000-2019")
    assert (report["exact"], report["estimator"]) == (False, "witten-bell")
    assert Model(tmp_path / "m.db").count("a cat") == 14


@pytest.mark.parametrize(
    ("text", "options", "error", "message"),
    [
        (books(2) + "a fox\t1998\t3\n", {}, InputError, "line 18.*Google Books"),
        (books(3) + "a fox\t1998,3,1\t1999,x,1\n", {}, InputError, "line 16.*Google Books"),
        (books(2) + f"a\t1998\t{2**63}\t1\n", {}, InputError, "below 2\\^62"),
        ("ngram\tyear\tmatches\tvolumes\n" + books(2), {}, InputError, "line 1,"),
        (books(3), {"years": "1500-1600"}, InputError, "in these years"),
        (books(3), {"years": "2019-1950"}, UsageError, "such as 1950-2019"),
        ("a cat\t3\n", {"years": "1950-2019"}, UsageError, "no Google Books file"),
        ("a cat\t30\t7\nthe cat\t12\t5\n", {}, InputError, "several columns of numbers"),
        ("a cat\t1.998E+03\t3.0E+01\t7\n", {}, InputError, "several columns of numbers"),
    ],
    ids=range(9),
)
def test_what_is_refused(imported, text, options, error, message):
    with pytest.raises(error, match=message):
        imported(text, **options)


def test_counts_of_numbers_are_not_taken_for_years(imported):
    model = imported("in\t1\n1998\t1\n30\t1\nin 1998\t1\n1998 30\t1\nin 1998 30\t1\n")
    assert model.count("in 1998 30") == 1
