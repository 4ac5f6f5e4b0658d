"""Whether the conclusion changes, in plain words."""

from paircal.pipelines.notes import counted, listed
from paircal.pipelines.results.numbers import Rounding, chance, percent
from paircal.pipelines.results.tables import Row


def verdict(row: Row) -> str:
    """On which side of 0 an interval lies, if either."""
    return (
        "lies above 0" if row["lower"] > 0 else "lies below 0" if row["upper"] < 0 else "includes 0"
    )


def _range(rows: list[Row], column: str) -> str:
    low, high = (chance(pick(row[column] for row in rows)) for pick in (min, max))
    return low if low == high else f"{low} to {high}"


def conclude(
    priors: list[Row],
    variations: list[Row],
    level: float,
    threshold: float | None,
    tipping: float | None,
) -> str:
    """Sum up the sweep. The conclusion is on which side of 0 the interval lies, if either."""
    priors, variations = (
        [row for row in rows if row["lower"] is not None] for rows in (priors, variations)
    )
    if not priors:
        return "No conclusion can be drawn, as none of these priors gives a posterior."
    baseline, interval = verdict(priors[0]), f"the {percent(level)} interval"
    sentences = [
        "The probability that the difference is positive is "
        f"{_range(priors, 'probability_positive')}."
    ]
    if threshold is not None:
        side = "below" if threshold < 0 else "above"
        sentences.append(
            f"That it is {side} {threshold:g}: {_range(priors, 'probability_beyond')}."
        )
    if tipping is not None:
        sd = Rounding.like(tipping)(tipping)
        sentences.append(
            "In place of a flat prior, a sceptical N(0, sd²) brings the interval to 0 at an sd "
            f"of {sd}."
        )

    changed = [row["label"] for row in variations if verdict(row) != baseline]
    others = f"it changes in {counted(len(changed), 'other variation')} ({listed(changed, 5)})"
    if dissent := [row["prior"] for row in priors if verdict(row) != baseline]:
        sentences.append(
            f"The conclusion changes with the prior on τ: {interval} {baseline} under "
            f"{priors[0]['prior']}, but not under "
            f"{listed(dissent)}{'; ' + others if changed else ''}."
        )
    else:
        under = f"all {len(priors)} priors" if len(priors) > 1 else "the one prior tried"
        ending = (
            f", but {others}" if changed else ", and in every other variation" if variations else ""
        )
        sentences.append(
            f"The conclusion does not change with the prior on τ: {interval} {baseline} under "
            f"{under}{ending}."
        )
    return " ".join(sentences)
