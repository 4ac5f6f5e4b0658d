"""Several results' methods as one text, which says once what they share."""

from collections.abc import Iterator

from paircal.pipelines.output.paper.results import Paper
from paircal.pipelines.output.sections.summary import holm_family
from paircal.pipelines.results.phrases import software
from paircal.pipelines.wording import listed


def methods_paragraphs(paper: Paper) -> Iterator[str]:
    """The paragraphs of the statistical methods."""
    by_result = {name: each.account.paper_methods for name, each in paper.results.items()}
    for paragraph in zip(*by_result.values(), strict=True):
        if text := _as_prose(paper, dict(zip(by_result, paragraph, strict=True))):
            yield text
    closing = [software(next(iter(paper.results.values())).run)]
    if paper.plan and (names := holm_family(paper.plan)):
        every = len(names) == len(paper.plan.summary) + len(paper.plan.failed)
        whose = "" if every else f" of {listed(names, len(names))}"
        closing.insert(
            0,
            f"The primary p-values{whose} were adjusted for their number by Holm's method. "
            "Intervals were not adjusted.",
        )
    yield " ".join(closing)


def _as_prose(paper: Paper, sentences: dict[str, list[str]]) -> str:
    """A sentence says whose it is wherever that changes."""
    everyone = list(sentences)
    parts, subject = [], everyone
    for sentence in _in_order(list(sentences.values())):
        names = [name for name, own in sentences.items() if sentence in own]
        if names != subject:
            opening = "For every outcome" if names == everyone else f"For {paper.naming(names)}"
            sentence = f"{opening}, {sentence[0].lower()}{sentence[1:]}"
        parts.append(sentence)
        subject = names
    return " ".join(parts)


def _in_order(paragraphs: list[list[str]]) -> list[str]:
    """Every sentence once. One that is new goes before the next of its own that is there."""
    merged: list[str] = []
    for own in paragraphs:
        place = len(merged)
        for sentence in filter(None, reversed(own)):
            if sentence in merged:
                place = merged.index(sentence)
            else:
                merged.insert(place, sentence)
    return merged
