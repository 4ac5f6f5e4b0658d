"""Everything that one result holds, and its JSON."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from paircal.models.pooling.differences import FirstLevel
from paircal.models.pooling.second_level import SecondLevel
from paircal.models.support.errors import InputError
from paircal.models.support.mentions import mention
from paircal.models.trial.families import FAMILIES
from paircal.models.trial.scales import DIFFERENCE, SCALES, Scale
from paircal.models.trial.schemes import PAIRED, SCHEMES, Scheme
from paircal.pipelines.notes import Note
from paircal.pipelines.results.account import Account
from paircal.pipelines.results.entries import Record, Tables, as_record
from paircal.pipelines.results.exhibits import Exhibits
from paircal.pipelines.results.tables import TABLES, Effect, Pair, SamplerCheck

FORMAT = 2


@dataclass(frozen=True)
class Design:
    """The trial's size, columns and clustering. docs/commands.md defines each field.

    Pair summaries have little but `pairs`.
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
    small_clusters: bool = False
    few_events: bool = False
    allocation: Record | None = None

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
    """What it takes to run the analysis again. The options are plain data, as the run had them."""

    command: str
    options: Record
    data: Record
    versions: dict[str, str]
    definitions: int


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
    """One result. `differences` and `posteriors` are saved beside its JSON.

    Attributes
    ----------
    exhibits : Exhibits or None
        None until a report needs them.
    private_text : dict
        Each piece of its text that names participants, with what is saved in its place.
    private_columns : list of str
        Those whose baseline entries describe one or two people, however large their counts.
    screened : bool
        Whether it was loaded, having already had anything private taken out or purposely kept.
    """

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
    account: Account = field(default_factory=Account)
    exhibits: Exhibits | None = None
    private_text: dict[str, str] = field(default_factory=dict)
    private_columns: list[str] = field(default_factory=list)
    screened: bool = False

    def has_note(self, code: str) -> bool:
        """Whether it has a note of this kind."""
        return any(note.code == code for note in self.notes)

    def require_pairs(self) -> None:
        """Refuse a result that was saved without its values by pair or cluster."""
        if not self.tables[Pair]:
            raise InputError(
                f"This needs the values by {self.design.scheme.unit}, which were not saved, as "
                "some clusters have only one or two outcomes. Run the analysis again with "
                f"{mention('keep_small_cells', True)}."
            )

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
    def as_published(self) -> bool:
        """Whether the run followed the paper exactly."""
        return bool(self.run.options.get("as_published"))

    @property
    def two_level_scale(self) -> Scale:
        """That of the two-level methods, and of their priors, threshold and probabilities."""
        return SCALES[self.run.options.get("two_level_scale", DIFFERENCE.name)]

    @property
    def analyses(self) -> list[str]:
        """The analyses' names, the primary one last."""
        effects = filter(None, [self.crude, self.unadjusted, self.primary])
        return list(dict.fromkeys(effect.analysis for effect in effects))

    @property
    def analyses_with_pairs(self) -> list[str]:
        """Those with pair differences of their own. `adjusted` uses those of the last of them."""
        return [name for name in self.analyses if name != "adjusted"]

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

    def to_dict(self, with_exhibits: bool = False) -> Record:
        """The JSON's values. Only the file that is saved has the exhibits."""
        parts = ("estimand", "primary", "crude", "unadjusted", "design", "conclusion", "run")
        own = {name: getattr(self, name) and as_record(getattr(self, name)) for name in parts}
        record = {
            "format": FORMAT,
            "headline": self.headline,
            **copy.deepcopy(own),
            **{name: self.tables.records(kind) for name, kind in TABLES.items()},
            "notes": list(map(as_record, self.notes)),
            "account": asdict(self.account),
        }
        if with_exhibits and self.exhibits:
            record["exhibits"] = self.exhibits.to_dict()
        return record

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Content":
        """Undo `to_dict`. A table that was not saved is empty.

        What only a later paircal knows raises KeyError or TypeError, so that none of it is lost.
        """
        if unknown := saved.keys() - {"format", *TABLES, *cls.__annotations__}:
            raise KeyError(min(unknown))
        return cls(
            saved["headline"],
            Target(**saved["estimand"]),
            Effect(**saved["primary"]),
            saved["crude"] and Effect(**saved["crude"]),
            saved["unadjusted"] and Effect(**saved["unadjusted"]),
            Design(**saved["design"]),
            Tables(kind(**each) for name, kind in TABLES.items() for each in saved.get(name, ())),
            saved["conclusion"] and Conclusion(**saved["conclusion"]),
            [Note(**each) for each in saved["notes"]],
            Provenance(**saved["run"]),
            account=Account(**saved.get("account", {})),
            exhibits=Exhibits.from_dict(saved["exhibits"]) if "exhibits" in saved else None,
        )


@dataclass(frozen=True)
class PlanContent:
    """A plan's results: its title, name and hash, and each outcome's content and summary line.

    Several outcomes or interventions of one `analyze` have no name or hash. Their `plan` has the
    `options` that listed them, and their `command`.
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

    def to_dict(self, with_exhibits: bool = False) -> Record:
        """The JSON's values."""
        own = copy.deepcopy({"format": FORMAT, "plan": self.plan, "summary": self.summary})
        results = [
            {"name": name, "result": each.to_dict(with_exhibits)}
            for name, each in self.outcomes.items()
        ]
        return own | {"outcomes": results}


def outcomes_of(saved: Content | PlanContent) -> dict[str, Content]:
    """A plan's results by name, or the one result under no name."""
    return saved.outcomes if isinstance(saved, PlanContent) else {"": saved}
