"""Writing a new result's account, from the definitions that have just made it."""

from collections.abc import Sequence
from dataclasses import replace

from paircal.pipelines.account import prose
from paircal.pipelines.account.basis_text import basis, estimand, within_variance
from paircal.pipelines.account.command import command_line
from paircal.pipelines.account.warning_text import in_words
from paircal.pipelines.analysis.methods import METHODS, wording_for
from paircal.pipelines.analysis.posterior_curves import effect_prior_of
from paircal.pipelines.notes import Kind
from paircal.pipelines.results.account import Account
from paircal.pipelines.results.content import Content
from paircal.pipelines.results.phrases import as_ratios
from paircal.pipelines.results.tables import Effect


def with_account(content: Content, peers: Sequence[Content] = ()) -> Content:
    """The content of a run, with what it says of itself. `peers` share its paper."""
    wording, prior = wording_for(content), effect_prior_of(content)
    ratios = as_ratios(prior) if prior and content.two_level_scale.is_ratio else ""
    content = replace(content, account=Account(prior_as_ratios=ratios))
    codes = (code for entry in content.tables[Effect] for code in (entry.caution or "").split())
    account = Account(
        basis=basis(content),
        estimand=estimand(content),
        within_variance=within_variance(content),
        methods=prose.methods(content, wording),
        paper_methods=prose.paper_methods(content, wording, peers),
        paper_warnings=list(dict.fromkeys(in_words(content, note) for note in content.warnings)),
        command=command_line(content.run),
        prior_as_ratios=ratios,
        method_names={name: each.name for name, each in wording.items()},
        method_descriptions={name: each.description for name, each in wording.items()},
        custom_methods=[name for name in wording if name not in METHODS],
        cautions={code: Kind[code].value.caution for code in codes},
    )
    return replace(content, account=account)
