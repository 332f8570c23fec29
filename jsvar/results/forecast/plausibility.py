"""How plausible a scenario is, and the warnings that its paths call for."""

import numpy as np

from jsvar._checks import shown, warn
from jsvar.models.design import Design
from jsvar.results.forecast.scenario import SOFTENED, Outcome, Scenario

_IMPLAUSIBLE = 5.0  # standard deviations, of a shock or of a soft condition's error
_EXPLODING = 30.0  # standard deviations of a shock
_STANDS_OUT = 5.0  # times the typical draw's largest shock
_RUNAWAY = 10.0  # times the range of the data
_SOFTEN = "Soften the conditions with jsvar.Around(value, std), or further with a larger std."


def plausibility(scenario: Scenario, outcome: Outcome) -> dict[str, float]:
    """Measures of the smallest shocks that bring a scenario about; none for a plain forecast.

    The divergence and q are those of Antolín-Díaz, Petrella and Rubio-Ramírez (2021), for the shift
    in the shocks' mean alone. Exact conditions make the rest of the divergence infinite.
    """
    given = scenario.given[~np.isnan(scenario.given)]
    if not scenario.conditions.labels and not given.size:
        return {}
    from scipy import special

    squares, df = outcome.squares_needed + given @ given, outcome.binding + given.size
    tails = special.chdtrc(np.maximum(df, 1), squares + outcome.squared_errors)
    divergence = float(np.median(squares)) / 2
    largest = np.maximum(outcome.largest_needed, np.abs(given).max(initial=0))
    return {
        "plausibility": float(tails.mean()),
        "largest_shock": float(np.median(largest)),
        "divergence": divergence,
        "q": float(1 + np.sqrt(-np.expm1(-2 * divergence / scenario.given.size))) / 2,
        "largest_miss": float(np.median(outcome.largest_error)),
        "exploding_draws": int(_exploding(outcome).sum()),
        "inexact_draws": int((outcome.is_softened | outcome.is_approximate).sum()),
    }


def warn_of_trouble(outcome: Outcome, design: Design) -> None:
    """One warning at most, for whatever would mislead a reader of these paths."""
    found = _of_the_shocks(outcome) or _of_the_paths(outcome.paths, design)
    if notes := [note for note in (found, _of_the_conditions(outcome)) if note]:
        warn(" ".join(notes if found else [*notes, "Set fewer conditions, or soften them."]))


def _exploding(outcome: Outcome) -> np.ndarray:
    return outcome.largest_drawn > max(_EXPLODING, _STANDS_OUT * np.median(outcome.largest_needed))


def _count(chosen: np.ndarray) -> str:
    return f"{chosen.sum():,} of {len(chosen):,} draws"


def _of_the_shocks(outcome: Outcome) -> str | None:
    if (share := (outcome.largest_needed > _IMPLAUSIBLE).mean()) > 1 / 2:
        return (
            f"The scenario is implausible under this model: in {share:.0%} of draws it needs a "
            f"shock of more than {_IMPLAUSIBLE:g} standard deviations. Check the conditions' "
            "units, set fewer of them, or add shocks to driven_by."
        )
    if (share := (outcome.largest_error > _IMPLAUSIBLE).mean()) > 1 / 2:
        return (
            f"The scenario is implausible under this model: in {share:.0%} of draws the paths miss "
            f"a soft condition by more than {_IMPLAUSIBLE:g} times its std. Check the conditions' "
            "units, or add shocks to driven_by."
        )
    if (exploding := _exploding(outcome)).any():
        return (
            f"The scenario blows up in {_count(exploding)}, which need shocks of up to "
            f"{outcome.largest_drawn.max():.3g} standard deviations. They are kept, so trust "
            f"medians, not means or outer bands. {_SOFTEN}"
        )
    return None


def _of_the_paths(paths: np.ndarray, design: Design) -> str | None:
    data = design.data.to_numpy()
    # A trend covers the range of the data once more in each span as long as the sample.
    limit = _RUNAWAY * np.ptp(data, axis=0) * max(1, paths.shape[1] / len(data))
    away = np.maximum(paths.max(axis=1) - data[-1], data[-1] - paths.min(axis=1)) > limit
    if not away.any():
        return None
    return (
        f"The forecast blows up in {_count(away.any(axis=1))}: "
        f"{shown(design.variables[away.sum(axis=0).argmax()])} moves by over {_RUNAWAY:g} times "
        "its range in the data. They are kept, so do not trust means or outer bands. Check the "
        "units of any paths given, use fewer steps, or fit with stable=True or a Minnesota prior."
    )


def _of_the_conditions(outcome: Outcome) -> str | None:
    notes = []
    if outcome.is_softened.any():
        notes.append(
            f"{_count(outcome.is_softened)} cannot meet the conditions exactly, and take them as "
            f"soft, with a std of {SOFTENED:.0%} of the residual's."
        )
    if outcome.is_approximate.any():
        notes.append(
            f"In {_count(outcome.is_approximate)} the ranges are so hard to meet that the path is "
            "drawn only approximately."
        )
    return " ".join(notes) or None
