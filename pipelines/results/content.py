"""Everything that one result holds, and its JSON."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.trial.families import FAMILIES
from paircal.models.trial.scales import DIFFERENCE, SCALES, Scale
from paircal.models.trial.schemes import PAIRED, SCHEMES, Scheme
from paircal.models.trial.weightings import WEIGHTINGS
from paircal.pipelines.notes import Kind, Note
from paircal.pipelines.results.entries import Record, Tables, as_record
from paircal.pipelines.results.migrating import with_later_fields
from paircal.pipelines.results.tables import TABLES, Effect, Pair, SamplerCheck

FORMAT = 1
# Which definitions made a result's numbers. docs/upgrading.md says how they differ.
DEFINITIONS = 3


@dataclass(frozen=True)
class Design:
    """The trial's size, columns and clustering. docs/commands.md defines each field.

    Pair summaries have little but `pairs`. A result from before a field existed has its default.
    """

    pairs: int
    clusters: int | None = None
    participants: int | None = None
    outcomes: int | None = None
    icc: float | None = None
    outcome: str | None = None
    family: str | None = None
    exposure: str | None = None
    control: str | None = None
    intervention: str | None = None
    covariates: list[str] | None = None
    imputations: int | None = None
    cluster_counts: bool = False
    calibrated_on: list[str] | None = None
    adjusted_for: list[str] = field(default_factory=list)
    df: float | None = None
    within_variance: str | None = None
    icc_lower: float | None = None
    icc_upper: float | None = None
    matching_correlation: float | None = None
    true_matching_correlation: float | None = None
    matching_gain: float | None = None
    labels: dict[str, str] = field(default_factory=dict)
    selection: str | None = None
    slopes_by_arm: bool = False
    formula: str | None = None
    randomized: str = PAIRED.name
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    arm_labels: dict[str, str] = field(default_factory=dict)
    row_weights: str | None = None
    follow_up: str | None = None
    horizon: float | None = None
    restricted_mean: bool = False

    @property
    def scheme(self) -> Scheme:
        """Pairs, strata or neither. Without pairs, `pairs` counts the strata."""
        return SCHEMES[self.randomized]

    @property
    def measure(self) -> str:
        """What the arms' means are: a mean, a risk, a rate or a restricted mean time."""
        if self.follow_up:
            return "restricted mean time" if self.restricted_mean else "risk"
        if self.family is None:
            return "mean"
        family = FAMILIES[self.family]
        return family.measure_per_size if self.exposure else family.measure

    @property
    def is_risk(self) -> bool:
        """Whether the arms' means are shares of their participants, and so have no units."""
        return self.measure == "risk"


@dataclass(frozen=True)
class Target:
    """The estimand and the intervals' level. Pair summaries may have no known `contrast`."""

    scale: str
    weights: str
    contrast: str | None
    level: float


@dataclass(frozen=True)
class Conclusion:
    """What a sensitivity analysis comes to."""

    sentence: str
    threshold: float | None
    tipping_point: float | None


@dataclass(frozen=True)
class Provenance:
    """What it takes to run the analysis again."""

    command: str
    options: Record
    data: Record
    versions: dict[str, str]
    definitions: int = 1

    @property
    def joined(self) -> list[Record]:
        """The joined files. A result from when there could be only one has no list of them."""
        if "join" not in self.data:
            return []
        return list(self.data.get("joins", [self.data["join"]]))

    @property
    def first_definitions(self) -> bool:
        """Whether it is from paircal 0.1, whose methods a report must describe as they were."""
        return self.definitions == 1


@dataclass(frozen=True)
class Unsaved:
    """What a result has only in the run that made it. It is left out of what is saved or pickled.

    Attributes
    ----------
    builders : dict
        By posterior, what builds its PyMC model: one function for each imputation. They can hold
        participants' rows.
    second_level : SecondLevel or None
        Its priors can be a user's code.
    """

    builders: dict[str, list[Callable[[], Any]]] = field(default_factory=dict)
    second_level: SecondLevel | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Unsaved, ()

    def __deepcopy__(self, memo: Any) -> "Unsaved":
        return self


@dataclass(frozen=True, eq=False)
class Content:
    """One result. `differences` and `posteriors` are saved beside its JSON."""

    headline: str
    estimand: Target
    primary: Effect
    crude: Effect | None
    unadjusted: Effect | None
    design: Design
    tables: Tables
    conclusion: Conclusion | None
    notes: list[Note]
    run: Provenance
    differences: dict[str, FirstLevel] = field(default_factory=dict)
    posteriors: dict[str, Any] = field(default_factory=dict)
    unsaved: Unsaved = field(default_factory=Unsaved)

    @property
    def mean(self) -> Effect:
        """The primary analysis's `mean`, which is the primary result unless another was chosen."""
        every = [self.primary, *self.tables[Effect]]
        return next(e for e in every if (e.analysis, e.method) == (self.primary.analysis, "mean"))

    @property
    def mean_word(self) -> str:
        """What a sentence calls that estimate, as in "the primary estimate"."""
        return "primary" if self.primary.method == "mean" else "design-based"

    @property
    def two_level_scale(self) -> Scale:
        """That of the two-level methods, and of their priors, threshold and probabilities."""
        return SCALES[self.run.options.get("two_level_scale", DIFFERENCE.name)]

    @property
    def analyses(self) -> list[str]:
        """The analyses' names, the primary one last."""
        return list(dict.fromkeys([*self.analyses_with_pairs, self.primary.analysis]))

    @property
    def analyses_with_pairs(self) -> list[str]:
        """Those with pair differences of their own. `adjusted` uses those of the last of them."""
        return list(dict.fromkeys(entry.analysis for entry in self.tables[Pair]))

    @property
    def averages_clusters(self) -> bool:
        """Whether some arm of a pair has a mean that averages those of several clusters."""
        several = any(note.code == Kind.merged_clusters.name for note in self.notes)
        return several and not self.run.first_definitions

    @property
    def dissenting_check(self) -> Effect | None:
        """`mean_robust`, if it is far enough from the calibrated `mean` to be shown beside it."""
        if not any(note.code == Kind.calibration_differs.name for note in self.notes):
            return None
        return next((each for each in self.tables[Effect] if each.method == "mean_robust"), None)

    @property
    def mix(self) -> Literal["clusters", "participants"] | None:
        """Which counted equally in the calibration's covariate mix, if the result says.

        One from before paircal 0.3 always weighed participants, and its report is silent on that.
        """
        if "calibrated" not in self.analyses or self.run.definitions < 3:
            return None
        equally = WEIGHTINGS[self.estimand.weights].mixes_clusters_equally(self.design.scheme)
        return "clusters" if equally else "participants"

    @property
    def warnings(self) -> list[Note]:
        """The notes that belong under the headline."""
        return [note for note in self.notes if note.severity == "warning"]

    @property
    def main_posterior(self) -> str | None:
        """The name of the primary method's posterior, or else of its analysis's first."""
        checks = [c for c in self.tables[SamplerCheck] if c.analysis == self.primary.analysis]
        checks.sort(key=lambda check: check.method != self.primary.method)
        return next((f"{check.analysis}/{check.method}" for check in checks), None)

    def groups(self) -> dict[str, dict[str, Any]]:
        """Each posterior as plain xarray datasets, which are the same under either ArviZ."""
        if not self.posteriors:
            return {}
        from paircal.models.support.arviz_versions import to_groups

        return {name: to_groups(posterior) for name, posterior in self.posteriors.items()}

    def to_dict(self) -> Record:
        """The JSON's values."""
        parts = ("estimand", "primary", "crude", "unadjusted", "design", "conclusion", "run")
        own = {name: getattr(self, name) and as_record(getattr(self, name)) for name in parts}
        return {
            "format": FORMAT,
            "headline": self.headline,
            **copy.deepcopy(own),
            **{name: self.tables.records(kind) for name, kind in TABLES.items()},
            "notes": list(map(as_record, self.notes)),
        }

    @classmethod
    def from_dict(
        cls, saved: Mapping[str, Any], differences: dict[str, FirstLevel], posteriors: Record
    ) -> "Content":
        """Undo `to_dict`, filling in what an earlier release did not save.

        What only a later release knows raises KeyError or TypeError, so that none of it is lost.
        """
        if unknown := saved.keys() - {"format", *TABLES, *cls.__annotations__}:
            raise KeyError(min(unknown))
        # A note keeps the severity that it was saved with, if it was saved with one.
        notes = [replace(Kind[each["code"]].note(""), **each) for each in saved["notes"]]
        saved = with_later_fields(saved)
        return cls(
            saved["headline"],
            Target(**saved["estimand"]),
            Effect(**saved["primary"]),
            saved["crude"] and Effect(**saved["crude"]),
            saved.get("unadjusted") and Effect(**saved["unadjusted"]),
            Design(**saved["design"]),
            Tables(kind(**each) for name, kind in TABLES.items() for each in saved.get(name, ())),
            saved["conclusion"] and Conclusion(**saved["conclusion"]),
            notes,
            Provenance(**saved["run"]),
            differences,
            posteriors,
        )


@dataclass(frozen=True)
class PlanContent:
    """A plan's results: its title, name and hash, and each outcome's content and summary line.

    Several outcomes or interventions of one `analyze` have no name or hash. Their `plan` has the
    `options` that listed them.
    """

    plan: Record
    summary: list[Record]
    outcomes: dict[str, Content]

    @property
    def failed(self) -> list[Record]:
        """The outcomes whose effect does not exist, each with its `name`, `reason` and `holm`."""
        return list(self.plan.get("failed", ()))

    @property
    def from_file(self) -> bool:
        """Whether a plan's file made them."""
        return self.plan["name"] is not None

    def to_dict(self) -> Record:
        """The JSON's values."""
        own = copy.deepcopy({"format": FORMAT, "plan": self.plan, "summary": self.summary})
        results = [{"name": name, "result": each.to_dict()} for name, each in self.outcomes.items()]
        return own | {"outcomes": results}
