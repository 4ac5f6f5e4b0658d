import csv
import io
import json
from functools import cache

import numpy as np
import pandas as pd
import polars
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import paircal
from paircal.models.planning import matching

pytestmark = pytest.mark.filterwarnings("ignore::paircal.models.support.errors.PaircalWarning")


def clinics(count, seed=0):
    """A synthetic list with two correlated numbers and a category."""
    generator = np.random.default_rng(seed)
    a = generator.normal(size=count)
    return pd.DataFrame(
        {
            "id": [f"c{at}" for at in range(count)],
            "a": a,
            "b": a + generator.exponential(size=count),
            "g": generator.permutation(np.resize(list("xyz"), count)),
        }
    )


def match(data, on=("a", "b"), **options):
    return paircal.match(data, cluster="id", on=on, **options)


def partners(pairs):
    return {frozenset(own) for _, own in pairs.groupby("pair")["id"]}


def said(pairs, code):
    return " ".join(note["message"] for note in pairs.attrs["notes"] if note["code"] == code)


def mahalanobis(data, on):
    values = pd.get_dummies(data[on], drop_first=True).to_numpy(float)
    return cdist(values, values, "mahalanobis", VI=np.linalg.inv(np.cov(values.T)))


def exhaustive(distances, members):
    @cache
    def least(rest):
        if len(rest) % 2:
            return min(least(rest - {one}) for one in rest)
        one = min(rest, default=None)
        totals = (distances[one, other] + least(rest - {one, other}) for other in rest - {one})
        return min(totals, default=0)

    return least(frozenset(members))


@pytest.mark.parametrize("count", range(3, 13))
def test_the_total_equals_exhaustive_search(count):
    for seed in range(4):
        data, on = clinics(count, seed), ["a", "b", "g"][: 2 + (count > 5 and seed % 2)]
        pairs, distances = match(data, on), mahalanobis(data, on)
        total = exhaustive(distances, range(count))
        assert pairs.attrs["total_distance"] == pytest.approx(total, abs=1e-8)
        assert pairs["pair"].nunique() == count // 2
        for _, own in pairs.groupby("pair"):
            np.testing.assert_allclose(own["distance"], [distances[tuple(own.index)]] * 2)


def test_strata_share_one_covariance_and_each_odd_one_loses_a_cluster():
    data = clinics(17)
    with pytest.warns(UserWarning, match="odd in 1 of the strata") as caught:
        pairs = match(data, within="g")
    assert caught[0].filename == __file__
    distances = mahalanobis(data, ["a", "b"])
    total = sum(exhaustive(distances, own.index) for _, own in data.groupby("g"))
    assert pairs.attrs["total_distance"] == pytest.approx(total)
    assert (pairs.groupby("pair")["g"].nunique() == 1).all()
    (left,) = pairs.loc[pairs["pair"].isna(), "id"]
    assert pairs.attrs["left_out"] == [left]
    assert f"'{left}' is left out" in said(pairs, "left_out")


def test_on_one_variable_the_pairs_are_sorted_neighbours():
    data = clinics(60)
    neighbours = data.sort_values("a")["id"].to_numpy().reshape(-1, 2)
    assert partners(match(data, "a")) == set(map(frozenset, neighbours))


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("count", [24, 25])
def test_neither_row_order_nor_units_change_the_pairs(count, ties):
    data, on = clinics(count).round(0 if ties else 9), ["a", "b", "g"]
    first = match(data, on, as_is="a,b")
    for seed, unit in enumerate([1, -3.7, 1e-200, 1e200]):
        other = data.assign(a=unit * (data["a"] + 100)).sample(frac=1, random_state=seed)
        again = match(other, on[::-1], as_is="a,b").sort_index()
        assert again["pair"].equals(first["pair"])
        assert again.attrs["total_distance"] == pytest.approx(first.attrs["total_distance"])
        assert again.attrs["correlations"] == pytest.approx(first.attrs["correlations"])


def test_constant_and_collinear_variables_are_left_out():
    data = clinics(12).assign(
        same=[0.3, 0.1 + 0.2] * 6,
        word="w",
        total=lambda d: (d["a"] + d["b"]).astype("float32"),
        is_x=lambda d: d["g"] == "x",
    )
    pairs = match(data, ["a", "same", "b", "total", "word", "is_x", "g"])
    assert pairs["distance"].tolist() == pytest.approx(match(data, "a,b,g")["distance"].tolist())
    for words in ("'same' is the same", "'word' is the same", "'total' follows", "Part of 'g'"):
        assert words in said(pairs, "unused_variable")
    assert pairs.attrs["correlations"]["same"] is None


def test_codes_can_be_categories():
    data = clinics(12).assign(code=lambda d: d["g"].map({"x": 1, "y": 2, "z": 30}))
    total = match(data, "a,code", categorical="code").attrs["total_distance"]
    assert total == pytest.approx(match(data, "a,g").attrs["total_distance"])


def test_doubtful_pairs_are_named():
    pairs = match(clinics(8).assign(a=[1, 2, 3, 4, 5, 6, 7, 90]), "a")
    assert said(pairs, "poor_pairs").startswith("Pair 4 ('c6' and 'c7') is poor")
    assert "3 are left of 6" in said(pairs, "weak_matching")
    assert match(clinics(8).assign(a=range(8)), "a").attrs["notes"] == []
    assert not said(match(clinics(22).assign(a=[*range(21), 900]), "a"), "weak_matching")
    assert "arbitrary" in said(match(clinics(5), "a,b,g"), "arbitrary_pairs")


def test_a_frame_comes_back_whole_and_is_not_changed():
    data = clinics(6).assign(
        when=pd.Timestamp("2020-01-01"), Pair=1, g=lambda d: d["g"].astype("category")
    )
    for given in (data, data.set_index("id")):
        before = given.copy()
        pairs = match(given)
        pd.testing.assert_frame_equal(given, before)
        pd.testing.assert_frame_equal(
            pairs.iloc[:, :-2], given.rename(columns={"Pair": "input_Pair"})
        )
        assert "kept as 'input_Pair'" in said(pairs, "renamed_column")
    assert pd.read_parquet(io.BytesIO(pairs.to_parquet())).attrs == pairs.attrs
    assert match(polars.from_pandas(data))["pair"].tolist() == pairs["pair"].tolist()


def test_a_files_cells_are_kept_as_written(command, tmp_path):
    rows = [
        ["", "id", "a", "note", "note", "=x"],
        ["1", "007", "-1,50", "NA", " two\nlines ", "1e5"],
        ["2", "=B1", "2,00", "", "é,水", "-1e-05"],
        ["3", "9.0", "-1,25", "+44 1", "00123", "12345678901234567890"],
        ["4", "St  Anne", "2,5", "TRUE", '"q"', "03/04/2020"],
    ]
    with (tmp_path / "in.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=";").writerows(rows)
    out = tmp_path / "pairs.csv"
    options = "--cluster id --on a --decimal comma --out"
    assert command("match", tmp_path / "in.csv", options, out).status == 0
    with out.open(encoding="utf-8-sig", newline="") as file:
        written = list(csv.reader(file))
    rows[0][5], rows[2][1], rows[3][3] = "'=x", "'=B1", "'+44 1"
    assert [row[:-2] for row in written] == rows
    assert [row[-2] for row in written] == ["pair", "1", "2", "1", "2"]
    assert written[1][-1].startswith("0,11")
    assert match(out, "a")["id"].tolist() == ["007", "=B1", "9.0", "St  Anne"]


def test_a_row_of_totals_is_no_cluster(tmp_path):
    (tmp_path / "in.csv").write_text("id,a\nA,1\nB,2\nTotal,3\n")
    with pytest.warns(UserWarning, match="Not read as data .*'Total'"):
        assert match(tmp_path / "in.csv", "a")["id"].tolist() == ["A", "B"]


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "parquet"])
def test_other_formats(tmp_path, suffix):
    data, file = clinics(8).round(6).assign(size=range(8)), tmp_path / f"list.{suffix}"
    if suffix == "dta":
        data.astype({"g": "category", "id": "category"}).to_stata(file, write_index=False)
    else:
        (data.to_excel if suffix == "xlsx" else data.to_parquet)(file, index=False)
    pairs = match(file, "a,g", out=tmp_path / "pairs.csv")
    pd.testing.assert_frame_equal(pairs, match(data, "a,g"))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "pairs.csv"), pairs)


def test_the_command_prints_plots_and_spares_the_users_files(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clinics(9).to_csv("list.csv", index=False)
    typed, pairs = "match list.csv --cluster id --on a,b,g", match("list.csv", "a,b,g")
    assert command(typed, "--out p.csv --plot p.svg").out == pairs.attrs.pop("summary") + "\n"
    assert json.loads(command(typed, "--json").out) == pairs.attrs
    assert command(typed, "--within g --out p.csv --plot p.svg").status == 0
    (tmp_path / "mine.svg").write_text("keep")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for options in ("--out list.csv", "--out p.csv --plot mine.svg"):
        assert "no record of writing" in command(typed, options).err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("count", [2, 9, 90])
def test_the_plot_shows_each_pairs_values_and_distance(count):
    pairs = match(clinics(count).assign(id=lambda d: r"$\x$" + d["id"]), "a,g")
    figure = paircal.plot_pairs(pairs, Figure())
    figure.savefig(io.BytesIO())
    paired = pairs.dropna()
    drawn = np.concatenate([line.get_xdata() for line in figure.axes[0].lines])
    assert sorted(drawn) == sorted(paired["a"])
    assert (
        sorted(bar.get_width() for bar in figure.axes[-1].patches)
        == sorted(paired["distance"])[::2]
    )


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("A,1,x\nB,2,x\nA,3,x", "", "repeated: 'id' has 'A' in row 2 of in.csv and row 4"),
        ("A,1,x\na ,2,x", "", "'A' and 'a'"),
        ("=A,1,x\n'=A,2,x", "", "repeated"),
        ("A,1,x\n,2,x\nC,3,x", "", "'id' is missing for row 3"),
        ("A,1,x\nNA,2,x\nC,3,x", "", "--keep-na"),
        ("A,1,x\nB,,x\nC,3,x", "", "'a' is missing for cluster 'B', in row 3"),
        ("A,1,x\nB,2,x\nC,3,x\nD,,", "", "cluster 'D'"),
        ("A,1,x\nB,-99,x\nC,3,x", "--missing=-99", "cluster 'B'"),
        ("A,1,x\nB,2,\nC,3,y", "--on g", "'g' is missing for cluster 'B'"),
        ("A,1,x\nB,2,\nC,3,x", "--within g", "needs a stratum"),
        ("A,1,x\nB,2,y\nC,3,x", "--within g", "'y' has only 'B'"),
        ("A,1,x\nB,two,x\nC,3,x", "", "must hold numbers"),
        ("A,1,x\nB,1,x", "", "nothing to match on"),
        ("A,1,x", "", "only one cluster"),
        ("A,1,x\nB,2,x", "--on size", "has no column 'size'"),
        ("A,1,x\nB,2,x", "--on id", "the clusters' labels"),
        ("A,1,x\nB,2,x", "--categorical g", "which --on does not"),
        pytest.param("\n".join(f"{n},{n},x" for n in range(2001)), "", "limit is 2,000", id="many"),
    ],
)
def test_bad_input(command, tmp_path, monkeypatch, text, options, words):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(matching, "optimal_pairs")
    (tmp_path / "in.csv").write_text(f"id,a,g\n{text}\n")
    ended = command("match in.csv --cluster id --on a --out pairs.csv", options)
    assert ended.status == 2
    assert words in ended.err
    assert not (tmp_path / "pairs.csv").exists()


def test_several_columns_give_strata_of_their_combinations(command, tmp_path):
    data = clinics(24).assign(d=list("NS") * 12, t=list("rruu") * 6)
    pairs = match(data, within=["d", "t"])
    assert (pairs.groupby("pair")[["d", "t"]].nunique() == 1).all(axis=None)
    assert partners(pairs) == partners(match(data.assign(s=data["d"] + data["t"]), within="s"))
    assert pairs.attrs["pairs"][0]["stratum"] == "N / r"
    assert match(data, within="d,t").attrs == pairs.attrs
    data.to_csv(tmp_path / "in.csv", index=False)
    for typed in ("--within d --within t", "--within d,t", "--within d,t --within D"):
        ended = command("match", tmp_path / "in.csv", "--cluster id --on a,b", typed)
        assert ended.out == pairs.attrs["summary"] + "\n"
    with pytest.raises(paircal.InputError, match="in 'd / t', 'N / r' has only 'c0'"):
        match(data.drop(range(4, 24, 4)), within="d,t")


@pytest.mark.parametrize("name", ["a,b", "Region, 2020", '"q",'])
def test_a_stratums_column_may_have_commas_in_its_name(name):
    data = clinics(12)
    pairs = match(data.rename(columns={"g": name}), within=name)
    assert pairs.attrs["pairs"] == match(data, within="g").attrs["pairs"]


def test_strata_whose_joined_names_are_alike_stay_apart():
    data = clinics(4).assign(a=[1, 2, 8, 9], d=["x / y", "x"] * 2, t=["z", "y / z"] * 2)
    wanted = {frozenset(["c0", "c2"]), frozenset(["c1", "c3"])}
    assert partners(match(data, "a", within="d,t")) == wanted


@pytest.mark.parametrize(
    ("options", "shown"), [({}, True), ({"progress": False}, False), ({"within": "g"}, False)]
)
def test_a_long_search_is_announced_before_it_starts(monkeypatch, capsys, options, shown):
    before = []

    def solver(distances):
        before.append(capsys.readouterr())
        return np.arange(len(distances)).reshape(-1, 2)

    monkeypatch.setattr(matching, "optimal_pairs", solver)
    match(clinics(420), **options)
    assert ("Finding the best pairs of 420 clusters" in before[0].err) == shown
    assert not before[0].out


def test_the_pairs_are_saved_only_as_csv(tmp_path):
    with pytest.raises(paircal.InputError, match=r"must name a \.csv file"):
        match(clinics(6), "a", out=tmp_path / "pairs.xlsx")


def test_a_likely_code_in_a_matching_variable_stops_the_run():
    data = clinics(6).assign(a=[3, 4, 5, 6, 7, -99])
    with pytest.raises(paircal.InputError, match="a=-99"):
        match(data, "a")
    assert match(data, "a", as_is="a")["pair"].nunique() == 3
