"""How the clusters were randomized, as CONSORT's items 8a and 8b ask."""

from collections.abc import Iterator

from paircal.pipelines.results.content import Content
from paircal.pipelines.results.numbers import percent
from paircal.pipelines.results.tables import Effect
from paircal.pipelines.results.variable_labels import listed_labels


def randomization(content: Content) -> Iterator[str]:
    """Sentences for the methods, if the analysis was given the allocation."""
    design = content.design
    if not (drawn := design.allocation):
        return
    within = "without matching or stratification"
    if design.scheme.paired:
        within = "within matched pairs"
    elif design.scheme.grouped:
        within = f"within strata of {listed_labels(design, drawn['stratified_by'])}"
    yield (
        f"We randomized {drawn['control'] + drawn['intervention']:,} clusters "
        f"{drawn['ratio'][0]}:{drawn['ratio'][1]} {within}, {drawn['intervention']:,} to the "
        f"intervention and {drawn['control']:,} to control."
    )
    yield (
        f"All were allocated at once by computer (paircal {drawn['version']}), in the order of the "
        "SHA-256 hashes of a seed and their labels."
    )
    if not (constraint := drawn["constraint"]):
        return
    scored = f"all {constraint['scored']:,} possible allocations"
    if constraint["sampled"]:
        scored = f"{constraint['scored']:,} random allocations"
    yield (
        "The randomization was constrained (Raab and Butcher, 2001) to balance "
        f"{listed_labels(design, drawn['balanced_on'])}. An allocation's score was the sum of "
        "the arms' squared standardized differences. It had to be at most the "
        f"{percent(constraint['keep'])} quantile of {scored}, which {constraint['passing']:,} of "
        "them met."
    )
    if any(each.method.endswith("_permutation") for each in content.tables[Effect]):
        yield "Permutation tests used only the allocations that met this constraint."
