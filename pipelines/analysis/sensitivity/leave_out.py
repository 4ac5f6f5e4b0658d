"""The primary method without each pair or cluster, and without each covariate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np

from paircal.models.calibration.cluster_means import ClusterCovariates
from paircal.models.calibration.standardising import calibrate
from paircal.models.estimators.mean_estimator import MeanEstimator
from paircal.models.pooling.marginal import marginal_likelihood
from paircal.models.pooling.variants import without_pair
from paircal.models.support.errors import InputError
from paircal.models.trial.trial import Trial
from paircal.pipelines.analysis.analyses import Analysis
from paircal.pipelines.analysis.bayesian_limits import TWO_LEVEL_BAYES
from paircal.pipelines.analysis.findings import Finding
from paircal.pipelines.analysis.methods import method_named, primary_method
from paircal.pipelines.analysis.pooling import apply
from paircal.pipelines.analysis.prepared_run import Prepared
from paircal.pipelines.analysis.sensitivity.sweep import Sweep
from paircal.pipelines.notes import Kind
from paircal.pipelines.prepare.study import Study
from paircal.pipelines.results.tables import Effect, Variation

# Among more pairs, one barely moves the slopes, and refitting for each would take minutes.
_MOST_PAIRS_REFITTED = 100


@dataclass(frozen=True)
class LeavingOut:
    """A run, and the second level that a two-level Bayesian primary method is varied with."""

    prepared: Prepared
    sweep: Sweep

    @property
    def analysis(self) -> Analysis:
        """The primary one."""
        return self.prepared.primary

    @cached_property
    def method(self) -> str:
        """The primary method, by quadrature. `mean` stands in where every line needs sampling."""
        name = primary_method(self.prepared.settings)
        if name in TWO_LEVEL_BAYES:
            return "bayes_exact"
        return "mean" if method_named(name).sampled else name

    def effect(self, estimator: MeanEstimator) -> Effect:
        """That method's estimate from other data."""
        analysis = replace(self.analysis, estimator=estimator, primary=False)
        settings = replace(self.prepared.settings, prior=self.sweep.second.prior)
        return apply(self.method, analysis, settings, [])[0]

    def findings(self) -> Iterator[Finding]:
        """Every line."""
        if (study := self.prepared.study) and self.analysis.calibrated:
            yield from self._without_covariates(study)
        yield from self._without_cluster_covariates(study)
        yield from self._without_units()

    def _line(self, kind: str, label: str, make: Callable[[], MeanEstimator]) -> list[Finding]:
        if self.method == "bayes_exact":
            return self.sweep.vary(
                kind, label, variant=lambda whole: marginal_likelihood(make().differences)
            )
        line = Variation(analysis=self.analysis.name, kind=kind, label=label, method=self.method)
        try:
            found = self.effect(make())
        except InputError as error:
            return [Kind.leave_out.note(f"There is no result for '{label}'. {error.message}"), line]
        names = ("estimate", "se", "lower", "upper", "p_value", "scale")
        return [replace(line, **{name: vars(found)[name] for name in names}, source=self.method)]

    def _refitted(self, trials: list[Trial], like: MeanEstimator) -> MeanEstimator:
        """The analysis of other rows or columns, with the cluster covariates of `like`."""

        def estimator(trial: Trial) -> MeanEstimator:
            how = like.estimand, self.analysis.pooled_variance
            if trial.columns and (calibration := calibrate(trial)).fit.kept.any():
                return MeanEstimator.calibrated(calibration, *how)
            return MeanEstimator.crude(trial, *how)

        found = replace(MeanEstimator.imputed(list(map(estimator, trials))), events=like.events)
        return found.adjusted(like.covariates) if like.covariates else found

    def _without_covariates(self, study: Study) -> Iterator[Finding]:
        """Each goes with every design column that is made from it."""
        used = dict.fromkeys(n for each in study.designs for names in each.sources for n in names)
        choices = {f"without {name}": {name} for name in used}
        if len(used) > 1:
            label = "not calibrated" if self.analysis.adjusted_for else "without any (crude)"
            choices[label] = set(used)

        def without(out: set[str]) -> MeanEstimator:
            return self._refitted(list(study.to_calibrate(out)), self.analysis.estimator)

        for label, out in choices.items():
            yield from self._line("without_covariate", label, partial(without, out))

    def _without_cluster_covariates(self, study: Study | None) -> Iterator[Finding]:
        """Each term that is adjusted for goes with all of its columns."""
        if not (names := self.analysis.adjusted_for):
            return
        term_of = {each.name: each.term for each in study.cluster_columns[0]} if study else {}
        terms = [term_of.get(name, name) for name in names]
        unadjusted = self.prepared.analyses[-2].estimator

        def without(term: str) -> MeanEstimator:
            kept = np.array([own != term for own in terms])
            others = [
                ClusterCovariates(tuple(compress(names, kept)), each.values[kept])
                for each in self.analysis.estimator.covariates
            ]
            return unadjusted.adjusted(others) if kept.any() else unadjusted

        for term in dict.fromkeys(terms):
            label = f"not adjusted for {term}"
            yield from self._line("without_covariate", label, partial(without, term))

    def _without_units(self) -> Iterator[Finding]:
        analysis, whole = self.analysis, self.analysis.estimator
        names, scheme = self.sweep.differences.labels, whole.scheme
        if len(names) < 3:
            yield Kind.few_pairs.note("With two pairs, neither can be left out.")
            return
        refit = analysis.calibrated and scheme.paired and len(names) <= _MOST_PAIRS_REFITTED
        if analysis.calibrated and not refit:
            yield Kind.leave_out.note(
                f"The sensitivity analysis leaves out each of the {len(names):,} {scheme.units} "
                "without refitting the slopes."
            )

        def without(unit: int) -> MeanEstimator:
            if not refit:
                return whole.without(unit)
            return self._refitted(
                [each.without(unit) for each in analysis.trials], whole.without(unit)
            )

        for unit, name in enumerate(names):
            kind, label = "without_pair", f"without {scheme.unit} {name}"
            if self.method == "bayes_exact" and not refit:
                yield from self.sweep.vary(kind, label, variant=partial(without_pair, pair=unit))
            else:
                yield from self._line(kind, label, partial(without, unit))
