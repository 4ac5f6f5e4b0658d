import pandas as pd
from matplotlib.figure import Figure
from support import analyze, make_trial

import paircal


def words(result):
    """The diagram's boxes from the top, those side by side in one list."""
    (ax,) = paircal.plot_flow(result, Figure()).axes
    rows = {}
    for box in ax.patches:
        inside = (text for text in ax.texts if box.get_bbox().contains(*text.get_position()))
        rows.setdefault(box.get_y(), []).append(" ".join(text.get_text() for text in inside))
    return list(rows.values())


def test_each_loss_is_shown_in_its_arm_with_its_reason():
    trial = make_trial(pairs=5, size=(10, 11))
    trial.loc[[0, 10, 11], "arm"] = None
    trial.loc[trial["cluster"] == 4, "y"] = None
    trial.loc[[40, 41], "y"] = None
    broken = "Left out: the pair has no outcome in one arm 1 cluster, 10 participants"
    assert words(analyze(trial)) == [
        ["In the data 10 clusters in 5 pairs, 100 participants"],
        ["Left out: in another arm, or in none 3 participants"],
        ["In the two arms 10 clusters in 5 pairs, 97 participants"],
        [
            "Control ('0') 5 clusters, 49 participants",
            "Intervention ('1') 5 clusters, 48 participants",
        ],
        [broken, broken],
        [f"In complete pairs 4 clusters, {n} participants" for n in (39, 38)],
        ["Left out: the outcome is missing 2 participants", "None left out"],
        [f"Analysed, with an outcome 4 clusters in 4 pairs, {n} participants" for n in (37, 38)],
    ]


def test_combining_a_participants_rows_excludes_no_one():
    trial = make_trial(pairs=5, size=(10, 11)).reset_index(names="id")
    visits = pd.concat([trial.assign(visit=1), trial.assign(visit=2)])
    shown = words(analyze(visits, id="id", time="visit", at=2))
    assert [boxes[0] for boxes in shown[:4]] == [
        "Rows in the data 10 clusters in 5 pairs, 200 rows",
        "Control ('0') 5 clusters, 100 rows",
        "Combined: further rows of the same 'id' 50 rows",
        "Participants, with their rows combined 5 clusters, 50 participants",
    ]


def test_any_label_stays_text_inside_its_box():
    name, control = r"$\frac$ WWW " * 6 + "x", "$x$\x1b" + "M" * 150
    trial = make_trial().rename(columns={"x": name})
    trial["arm"] = trial["arm"].map({0: control, 1: "treated"})
    result = analyze(trial, covariates=None, control=control, where=f"`{name}` > -1")
    figure = paircal.plot_flow(result, Figure())
    figure.draw_without_rendering()
    (ax,) = figure.axes
    boxes = [patch.get_window_extent() for patch in ax.patches]
    texts = [text.get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(any(box.count_contains(text.corners()) == 4 for box in boxes) for text in texts)
    assert r"\$x\$\x1bM" in "".join(text.get_text() for text in ax.texts)
