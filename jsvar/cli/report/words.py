"""Models and diagnostics in plain words."""

from collections.abc import Mapping, Sequence

import numpy as np

from jsvar.cli.outcomes import Outcome
from jsvar.cli.study.methods import Method
from jsvar.errors import JsvarError
from jsvar.models.labels import Labels
from jsvar.models.model import ReducedForm

_TEST_LEVEL = 0.05
_VERBS = {
    "sample": "Draws from the Bayesian posterior. Bands are credible intervals.",
    "estimate": "A point estimate, with no bands.",
    "bootstrap": "A bootstrap. Bands are percentile confidence intervals, and lines their median.",
    "delta_method": "A point estimate, with asymptotic confidence bands by the delta method.",
    "anderson_rubin": "Anderson-Rubin confidence sets, which stay valid with a weak instrument.",
    "robust_bounds": "Bounds that hold under every prior over rotations.",
    "generate_coefficients": "Models that meet the restrictions at the least-squares estimate. "
    "All fit equally well, so their spread is not sampling uncertainty.",
}
# A sentence is shown if the diagnostics hold every name in it.
_SENTENCES = (
    "{percent}% of the candidates met the restrictions.",
    "The set was too tight for independent draws, so {chains} Markov chains explored it; their "
    "R-hat is {rhat:.3f}, and should be under 1.05.",
    "The draws are worth about {ess:,.0f} independent ones.",
    "The heaviest candidate carried {heaviest:.2%} of the weight.",
    "{unstable_share:.1%} of draws were dropped as explosive.",
    "The {bootstrap} bootstrap ran {replications:,} replications, of which {failed:,} had no "
    "solution.",
    "The instruments cover {overlap}. The first-stage F is {first_stage_f:.1f}, or {robust_f:.1f} "
    "allowing for heteroskedasticity; below about 10, an instrument is weak.",
    "The test of the over-identifying restrictions has a p-value of {lr_p_value:.3f}; a small one "
    "speaks against them.",
    "Restrictions that bind at the estimate: {binds}.",
    "The restrictions could be met in {probability_nonempty:.0%} of {reduced_forms:,} reduced "
    "forms.",
)


def about_method(outcome: Outcome) -> list[str]:
    facts = {name: value for name, value in outcome.diagnostics.items() if value is not None}
    if "acceptance_rate" in facts and facts["method"] != "slice":
        facts["percent"] = f"{100 * facts['acceptance_rate']:.3g}"
    if facts.get("max_weight", 0) * facts.get("proposals", 0) > 1.01:
        facts["heaviest"] = facts["max_weight"]
    if "binding" in facts:
        facts["binds"] = len(facts["binding"])
    sentences = [_VERBS[outcome.method.verb]]
    for sentence in _SENTENCES:
        try:
            sentences.append(sentence.format_map(facts))
        except KeyError:
            continue
    if facts.get("bounds") == "inner":
        sentences.append("The bounds were found numerically, so the true set may be wider.")
    return [*sentences, *about_stability(outcome)]


def about_stability(outcome: Outcome) -> list[str]:
    share = outcome.explosive_share
    if share is None or outcome.svar is None:
        return []
    if outcome.svar.draws == 1:
        return ["The estimate is explosive: its responses do not die out."] if share else []
    if not share:
        return ["Responses die out in every draw."]
    sentences = [
        f"{percent(share)} of the draws are explosive: their responses do not die out. They are "
        "kept, and can rule means and the outer bands at long horizons."
    ]
    if outcome.method.verb == "sample":
        sentences.append("To rule them out, set stable = true under [model].")
    return sentences


def percent(share: float) -> str:
    """Never rounded to none or to all."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "Under 0.1%" if share < 0.5 else "Over 99.9%"
    return f"{share:.0%}" if 0.01 <= share <= 0.99 or share in (0, 1) else f"{share:.1%}"


def about_model(var: ReducedForm) -> list[str]:
    sentences = ["The prior is flat."] if var.prior is None else []
    if "rhat" in var.diagnostics:
        sentences.append(
            f"The reduced form was simulated. Its R-hat is {var.diagnostics['rhat']:.3f}, and "
            "should be under 1.05."
        )
    if var._design.gaps is not None:
        return [*sentences, "The data have gaps, so there is no least-squares fit to test."]
    try:
        root = float(np.abs(var.roots).max())
        lags = min(var.lags + 12, var.nobs - 1)
        p_value = var.portmanteau(lags)["p_value"]
    except JsvarError:
        return [*sentences, "The sample is too short to test stability and the residuals."]
    shown = "below 0.001" if p_value < 0.001 else f"{p_value:.3f}"
    stability = "that fit is stable" if root < 1 else "its responses do not all die out"
    verdict = (
        "still correlated over time, so more lags or variables may be needed"
        if p_value < _TEST_LEVEL
        else "not significantly correlated over time"
    )
    return [
        *sentences,
        f"The largest root of the least-squares fit is {root:.4f}, so {stability}.",
        f"The residuals are {verdict} (portmanteau test to lag {lags}: p-value {shown}).",
    ]


def about_units(shown: Mapping[Method, Sequence[str]], labels: Labels) -> str:
    """What the responses of each method to these shocks measure."""
    units: dict[str, list[str]] = {}
    for method, shocks in shown.items():
        sizes = {shock: about_size(method, shock, labels) for shock in shocks}
        size = next(iter(sizes.values()))
        if len(set(sizes.values())) > 1:
            size = "; ".join(f"{text} ({labels.shock(shock)})" for shock, text in sizes.items())
        unit = f"responses to {size}. {about_cumulation(method, labels)}".strip()
        if method.options.get("quantity") == "fevd":
            unit = "variance shares due to each shock."
        units.setdefault(unit, []).append(method.name)
    return " ".join(f"{', '.join(names)}: {unit}" for unit, names in units.items())


def about_size(method: Method, shock: str, labels: Labels) -> str:
    if (unit := method.unit_of(shock)) is None:
        return "a shock of one standard deviation"
    variable, size = unit
    amount = f"{size:g} {labels.units.get(variable, ['', ''])[1]}".strip()
    return f"a shock that moves {labels.variable(variable)} by {amount} on impact"


def about_cumulation(method: Method, labels: Labels) -> str:
    if isinstance(method.cumulative, bool):
        return "The responses are cumulated." if method.cumulative else ""
    return f"The responses of {', '.join(map(labels.variable, method.cumulative))} are cumulated."
