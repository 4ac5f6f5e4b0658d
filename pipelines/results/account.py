"""A result's own account of itself, in the words of the run that made it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Account:
    """All that a report says of what was done. It never asks how that would be done today.

    Attributes
    ----------
    basis : str
        The line under the headline.
    estimand, within_variance : str
        What is estimated, and the variance that the two-level methods used.
    methods : str
        The report's methods paragraph.
    paper_methods : list of list of str
        A paper's methods: the sentences of each paragraph.
    paper_warnings : list of str
        The warnings, in words for the author of a paper.
    command : str
        What runs the analysis again.
    prior_as_ratios : str
        The centre and range of a prior on a log ratio.
    method_names, method_descriptions : dict
        Each method's plain name and what it does, in the order of a forest plot.
    custom_methods : list of str
        Those that are a user's own models.
    cautions : dict
        For each code in an estimate's `caution`, the reason that a table's footer gives.
    """

    basis: str = ""
    estimand: str = ""
    within_variance: str = ""
    methods: str = ""
    paper_methods: list[list[str]] = field(default_factory=list)
    paper_warnings: list[str] = field(default_factory=list)
    command: str = ""
    prior_as_ratios: str = ""
    method_names: dict[str, str] = field(default_factory=dict)
    method_descriptions: dict[str, str] = field(default_factory=dict)
    custom_methods: list[str] = field(default_factory=list)
    cautions: dict[str, str] = field(default_factory=dict)
