import hashlib
import json
import os
import re
import shutil
import stat
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, analyze, row

import paircal
from paircal.pipelines.output.saving.folder import LOCK

pytestmark = pytest.mark.filterwarnings("ignore::paircal.models.support.errors.PaircalWarning")

SEED = " a long seed, with é and 水 "
LABELS = ["=1+1", "@b", "007", "-5", "St  Anne", "é,水", "+c", "1.0"]
TYPED = "randomize pairs.csv --cluster id --pair pair"


def randomize(data="pairs.csv", **options):
    return paircal.randomize(data, **{"cluster": "id", "seed": SEED} | options)


def treated(allocation):
    return set(allocation.loc[allocation["arm"] == "intervention", "id"])


@pytest.fixture(autouse=True)
def pairs(tmp_path, monkeypatch):
    """pairs.csv as `match` writes it, with awkward labels and one cluster left out."""
    monkeypatch.chdir(tmp_path)
    clusters = pd.DataFrame({"id": [*LABELS, "far"], "size": [1, 2, 11, 12, 21, 22, 31, 32, 95]})
    return paircal.match(clusters, cluster="id", on="size", out="pairs.csv")


def test_the_rule_hashes_the_true_label_from_a_file_or_a_frame(pairs):
    for seed in (SEED, 12, "two\nlines", *"abcdef"):
        wanted = {
            min(two, key=lambda label: hashlib.sha256(f"{seed}\n{label}".encode()).hexdigest())
            for two in zip(LABELS[::2], LABELS[1::2], strict=True)
        }
        assert treated(randomize(seed=seed)) == wanted
        assert treated(randomize(pairs[::-1], seed=seed)) == wanted


@pytest.mark.skipif(not shutil.which("sha256sum"), reason="needs sha256sum")
def test_the_shell_line_in_the_docs_reproduces_a_pair():
    page = (ROOT / "docs" / "pairing.md").read_text("utf-8")
    line = re.search(r"^for c in (\w+) (\w+);.*'([\w ]+)' .*sha256sum.*", page, re.MULTILINE)
    pair, firsts = pd.DataFrame({"id": line.groups()[:2], "pair": 1}), []
    for seed in (line[3], *"abcdef"):
        printed = subprocess.check_output(line[0].replace(line[3], seed), shell=True, text=True)
        firsts.append(printed.split()[2])
        assert treated(randomize(pair, seed=seed)) == {firsts[-1]}
    assert len(set(firsts)) == 2


def test_the_record_and_the_table(command):
    ended = command(TYPED, "--seed 42 --out a")
    for words in ("[seed_secrecy]", "[short_seed]", "'far' has no pair"):
        assert words in ended.out
    record = json.loads(Path("a/allocation.json").read_text())
    assert (record["seed"], record["version"]) == ("42", paircal.__version__)
    assert "smaller SHA-256" in record["rule"]
    assert record["input"]["sha256"] == hashlib.sha256(Path("pairs.csv").read_bytes()).hexdigest()
    assert datetime.fromisoformat(record["time"]).tzinfo == UTC
    assert record["fingerprint"] in ended.out
    before, after = (Path(f).read_bytes().splitlines() for f in ("pairs.csv", "a/allocation.csv"))
    assert [line.rpartition(b",")[0] for line in after] == before[:-1]
    assert after[1].startswith(b"'=1+1,")
    assert record["fingerprint"] in command("randomize pairs.csv --verify a").out
    pd.testing.assert_frame_equal(
        paircal.randomize(verify="a"), randomize(seed=42), check_dtype=False
    )
    assert "short_seed" not in str(randomize().attrs)
    assert SEED not in str(randomize(out="b").attrs)


def swap_arms(text):
    return re.sub(
        "control|intervention",
        lambda m: "control" if m[0][0] == "i" else "intervention",
        text,
        count=2,
    )


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("csv", swap_arms, "cluster '=1\\+1' of pair '.' has the arm"),
        ("csv", lambda t: t.replace("007,11,", "007,13,"), "'007' was changed .* in 'size'"),
        ("csv", lambda t: re.sub(r"007,11,\d", "007,11,9", t), "'007' .* from pair '.' to '9'"),
        ("csv", lambda t: t.replace("007,", "7,"), "'007' is missing .* '7' was added"),
        ("csv", lambda t: t + t.splitlines(True)[3], "'007' was added"),
        ("csv", lambda t: t.replace("size", "n"), "lost the column 'size'.* gained .* 'n'"),
        ("csv", lambda t: t.replace("007,", "007,,"), "row 4 .* wrong number of cells"),
        ("csv", lambda t: re.sub("(007.*\n)(.*\n)", r"\2\1", t), "rows .* in another order"),
        ("csv", lambda t: t.replace("\r", ""), "no cell differs"),
        ("csv", lambda t: "", "lost the column"),
        ("csv", None, "Cannot read .*allocation.csv"),
        ("json", lambda t: t.replace("a long", "my own"), "json was changed.* seed does not give"),
        ("json", lambda t: t.replace('"time": "2', '"time": "1'), "json was changed"),
        ("json", swap_arms, "json was changed"),
        ("json", lambda t: t.replace('"cluster":', '"c":'), "json was changed"),
        ("json", lambda t: t[:200], "not a whole record"),
        ("json", lambda t: "[]", "not a whole record"),
        ("json", lambda t: t.replace('"format": 2', '"format": 3'), "newer paircal"),
        ("json", None, "Cannot read .*allocation.json"),
    ],
)
def test_verify_names_any_change(command, name, change, words):
    randomize(out="a")
    file = Path(f"a/allocation.{name}")
    if change:
        file.write_bytes(change(file.read_bytes().decode()).encode())
    else:
        file.unlink()
    ended = command("randomize --verify a")
    assert ended.status == 2
    assert re.search(words, ended.err)


def test_verify_compares_an_input_that_is_named():
    randomize(out="a")
    Path("pairs.csv").write_text("id,pair\n")
    assert "was not compared" in " ".join(paircal.randomize(verify="a").attrs["summary"].split())
    with pytest.raises(paircal.InputError, match=r"not the pairs\.csv that was randomized"):
        paircal.randomize("pairs.csv", verify="a")


def test_an_allocation_is_never_overwritten(command):
    randomize(out="a")
    before = {file: file.read_bytes() for file in Path("a").iterdir()}
    assert "never overwritten" in command(TYPED, "--seed x --out a").err
    assert command("match pairs.csv --cluster id --on size --out a/allocation.csv").status == 2
    assert {file: file.read_bytes() for file in Path("a").iterdir()} == before


def test_both_files_are_for_their_owner_alone():
    randomize(out="a")
    assert [stat.S_IMODE(file.stat().st_mode) for file in Path("a").glob("alloc*")] == [0o600] * 2


def test_without_a_seed_a_strong_one_is_drawn_and_kept(command):
    seeds = []
    for out in ("a", "b"):
        ended = command(TYPED, "--out", out)
        seeds.append(json.loads(Path(out, "allocation.json").read_text())["seed"])
        assert seeds[-1] not in ended.out + ended.err
        assert treated(paircal.randomize(verify=out)) == treated(randomize(seed=seeds[-1]))
    assert len(set(seeds)) == 2
    assert re.fullmatch("[0-9a-f]{32}", seeds[0])
    unrecorded = randomize(seed=None)
    assert treated(unrecorded) == treated(randomize(seed=unrecorded.attrs["seed"]))


def test_a_file_that_appears_meanwhile_is_not_overwritten(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: Path("a/allocation.csv").write_text("theirs"))
    with pytest.raises(paircal.InputError, match="already holds"):
        randomize(out="a")
    assert {f.name: f.read_text() for f in Path("a").glob("[!.]*")} == {"allocation.csv": "theirs"}


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("call", [0, 1])
def test_a_stopped_run_leaves_nothing(monkeypatch, step, call):
    calls, original = iter(range(9)), getattr(os, step)

    def failing(*arguments):
        if next(calls) == call:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(os, step, failing)
    with pytest.raises(KeyboardInterrupt):
        randomize(out="a")
    assert set(os.listdir("a")) <= {LOCK}


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("A,1\nB,1\nC,1\nD,2", "--seed s --out a", "'1' has 3 clusters ('A', 'B' and 'C')"),
        ("A,1\nB,\nC,2\nD,2", "--seed s --out a", "pair '1' has 1 cluster ('A')"),
        ("A,1\nB,1\nA,2\nD,2", "--seed s --out a", "A cluster is repeated"),
        ("1,\n2,", "--seed s --out a", "is empty in every row"),
        ("A,1\nB,1", "--seed= --out a", "--seed is empty"),
        ("A,1\nB,1", "--seed \udcff --out a", "not text"),
        ("A,1\nB,1", "--seed s", "--out must be given"),
        ("A,1\nB,1", "--seed s --verify a", "Drop --cluster"),
    ],
)
def test_bad_input(command, text, options, words):
    Path("pairs.csv").write_text(f"id,pair\n{text}\n")
    ended = command(TYPED, options)
    assert ended.status == 2
    assert words in ended.err
    assert not Path("a").exists()


def test_the_allocation_goes_straight_into_an_analysis(command):
    allocation = randomize(out="a")
    generator = np.random.default_rng(0)
    people = pd.DataFrame({"id": np.repeat([*LABELS, "far"], 5), "y": generator.normal(size=45)})
    people.to_csv("people.csv", index=False)
    means = people.groupby("id")["y"].mean()[LABELS]
    expected = 2 * (means * np.where(means.index.isin(treated(allocation)), 1, -1)).mean()
    roles = "--outcome y --arm arm --pair pair --cluster id --no-sampling --json"
    result = json.loads(command("analyze people.csv --join a/allocation.csv", roles).out)
    assert (result["design"]["pairs"], result["design"]["participants"]) == (4, 40)
    assert result["estimates"][0]["estimate"] == pytest.approx(expected)
    from_frames = analyze(people, cluster="id", covariates=None, join=allocation)
    assert row(from_frames, "mean")["estimate"] == pytest.approx(expected)


def fragile(label):
    notes = randomize(pd.DataFrame({"id": [label, "plain"], "pair": 1})).attrs["notes"]
    return " ".join(note["message"] for note in notes if note["code"] == "fragile_labels")


@pytest.mark.parametrize(
    ("reason", "labels"),
    [
        ("decomposed accents", ["Be\u0301la"]),
        ("spaces", ["St  Anne", "St\xa0Anne", "two\r\nlines"]),
        ("invisible", ["a\u200bb"]),
        ("leading zeros", ["007"]),
        ("a number", ["1.10", "1.0", "12E3", "+5", "1,000", "5%"]),
        ("more digits", ["1234567890123456"]),
        ("date", ["1-2", "3/4", "MAR1", "2020-01-02", "1:30"]),
        ("logical", ["true"]),
    ],
)
def test_labels_that_saving_could_change_get_a_warning(reason, labels):
    for label in labels:
        assert reason in fragile(label)
        assert "'plain'" not in fragile(label)


def test_sturdy_labels_get_none():
    for label in ("Béla", "St Anne", "C007", "0", "70", "-5", "1.5", "Market 1", "101-2", "水"):
        assert not fragile(label)
