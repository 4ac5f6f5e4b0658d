"""What `match` and `randomize` write means what the list meant. All the lists are synthetic."""

import csv
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import paircal

pytestmark = pytest.mark.filterwarnings("ignore::paircal.models.support.errors.PaircalWarning")

LABELS = ["=1+1", "@b", "007", "-5", "St  Anne", "é;x", "+c", 'a,"b"', "- d", "O'Hara", "x\ny", "Z"]
# How a list may write 1250 or 1.25, given its decimal mark and its thousands separator.
STYLES = [
    lambda n: (n, f"{n:,}"),
    lambda n: (n / 1000, f"{n / 1000:.3f}"),
    lambda n: (n / 100, f"{n / 100:+.2f}"),
    lambda n: (-n, f"-${n:,}"),
]
SIZES = ["1.838", "1.614", "1.129", "754", "2.092", "1.443"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(rows, delimiter=";", encoding="utf-8"):
    with Path("list.csv").open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    return "list.csv"


def joined(join, key, labels, column, **options):
    """Each pair's difference in a joined column, as `analyze --join` reads it."""
    people = pd.DataFrame({key: np.repeat(labels, 2)})
    roles = {"cluster": key, "pair": "pair", "arm": "arm", "outcome": column}
    result = paircal.analyze(people, **roles, join=join, sampling=False, methods="mean", **options)
    return result.to_dict()


def differences(result):
    return sorted(pair["difference"] for pair in result["pairs"])


def expected(allocation, values):
    sums = {}
    for each in allocation.attrs["allocation"]:
        sign = 1 if each["arm"] == "intervention" else -1
        sums[each["pair"]] = sums.get(each["pair"], 0) + sign * values[each["cluster"]]
    return sorted(value for value in sums.values() if not np.isnan(value))


def random_list(seed):
    """A list, the options that it needs, its headers, and each cluster's true value."""
    draw = random.Random(seed)
    labels = draw.sample(LABELS, draw.choice([10, 11]))
    key, column = draw.choice(["id", "@id", "-id"]), draw.choice(["size", "=size", "+size; é"])
    style, comma = draw.choice(STYLES), draw.random() < 0.6
    values, texts = map(list, zip(*(style(draw.randrange(800, 9999)) for _ in labels), strict=True))
    options = {"decimal": "comma" if comma else "point"}
    if comma:
        texts = [text.translate(str.maketrans(".,", ",.")) for text in texts]
    stored = list(values)
    if code := draw.choice([None, "-99", "refused", "-"]):
        options["missing"] = {column: code} if code == "-99" else code
        values[3], texts[3], stored[3] = np.nan, code, -99 if code == "-99" else code
    pairs = [at // 2 + 1 if at < 10 else "" for at in range(len(labels))]
    columns = {key: labels, "on": draw.sample(range(100), len(labels)), "pair": pairs}
    if draw.random() < 0.25:
        source = pd.DataFrame(columns | {column: stored})
    else:
        options["encoding"] = draw.choice(["utf-8", "utf-16", "cp1252", "mac_roman"])
        rows = [[*columns, column], *zip(*columns.values(), texts, strict=True)]
        source = write(rows, draw.choice(",;\t|"), options["encoding"])
    return source, options, key, column, dict(zip(labels, values, strict=True))


@pytest.mark.parametrize("seed", range(40))
def test_any_list_is_read_back_with_the_same_values(seed):
    source, options, key, column, values = random_list(seed)
    later = options
    if seed % 2:
        paircal.match(source, cluster=key, on="on", out="pairs.csv", **options)
        source, later = "pairs.csv", {}
    allocation = paircal.randomize(source, cluster=key, seed=seed, out="a", **later)
    wanted, verified = expected(allocation, values), paircal.randomize(verify="a")
    assert len(wanted) >= 4
    for join, given in [("a/allocation.csv", {}), ("a/allocation.csv", options), (verified, {})]:
        result = joined(join, key, list(values), column, **given)
        assert differences(result) == pytest.approx(wanted)


def test_a_decimal_mark_that_the_list_leaves_open_is_asked_for():
    source = write([["id", "pair", "n"], *zip("ABCDEF", "112233", SIZES, strict=True)])
    with pytest.raises(paircal.InputError, match="or a thousands separator"):
        paircal.randomize(source, cluster="id", seed=1, out="a")
    assert not Path("a").exists()
    allocation = paircal.randomize(source, cluster="id", seed=1, out="a", decimal="comma")
    assert allocation["n"].tolist() == [int(n.replace(".", "")) for n in SIZES]


def test_a_mark_that_only_a_left_out_cluster_shows_is_not_lost():
    rows = [*zip("ABCDEF", "112233", SIZES, strict=True), ["G", "", "900,5"]]
    paircal.randomize(write([["id", "pair", "n"], *rows]), cluster="id", seed=1, out="a")
    sizes = [1838, 1614, 1129, 754, 2092, 1443]
    assert pd.read_csv("a/allocation.csv")["n"].tolist() == sizes


def test_an_ordinary_list_keeps_its_three_decimals():
    source = write([["id", "pair", "n"], *zip("ABCDEF", "112233", SIZES, strict=True)], ",")
    paircal.randomize(source, cluster="id", seed=1, out="a")
    assert pd.read_csv("a/allocation.csv", dtype=str)["n"].tolist() == SIZES


def test_guarded_categories_are_read_without_their_apostrophes():
    data = pd.DataFrame({"id": list("ABCD"), "a": [1, 2, 4, 8], "@test": ["+ve", "-ve"] * 2})
    paircal.match(data, cluster="id", on="a", out="pairs.csv")
    again = paircal.match("pairs.csv", cluster="id", on="a", within="@test")
    assert {pair["stratum"] for pair in again.attrs["pairs"]} == {"+ve", "-ve"}


def test_a_code_for_missing_does_not_reach_the_pairs_numbers():
    data = pd.DataFrame({"id": list("ABCDEF"), "a": [110, 111, 120, 121, 130, 131]})
    paircal.match(data, cluster="id", on="a", missing=2, out="pairs.csv")
    allocation = paircal.randomize("pairs.csv", cluster="id", seed=1, missing=2)
    assert allocation["pair"].tolist() == [1, 1, 2, 2, 3, 3]


def test_a_cluster_that_would_be_read_as_a_total_is_refused():
    data = pd.DataFrame({"id": ["A", "B", "C", "Overall"], "pair": [1, 1, 2, 2]})
    with pytest.raises(paircal.InputError, match="'Overall' would be read as a total"):
        paircal.randomize(data, cluster="id", seed=1, out="a")
    assert not Path("a").exists()


def test_na_as_a_category_comes_with_advice():
    data = pd.DataFrame({"id": ["KE", "NA", "ZA", "UG"], "a": [1, 2, 4, 8]})
    with pytest.warns(UserWarning, match="'id' stands the text NA .*keep_na"):
        paircal.match(data, cluster="id", on="a", out="pairs.csv")
    assert "NA" in set(paircal.randomize("pairs.csv", cluster="id", seed=1, keep_na=True)["id"])
