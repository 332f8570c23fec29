"""Validate a study, then estimate acceptance rates and run time from short trials."""

import argparse
import math
import time
import warnings

from jsvar.cli.outcomes import Outcome
from jsvar.cli.study.methods import Method
from jsvar.cli.study.reading import read_study
from jsvar.errors import JsvarWarning
from jsvar.models.model import ReducedForm

# What a method's time grows with, in order of precedence, and the size of the first trial.
_FIRST_TRIAL = {"proposals": 1000, "candidates": 20_000, "draws": 16}
_GROWTH, _LONG_ENOUGH, _PATIENCE = 4, 0.5, 30  # the last two are seconds


def run(options: argparse.Namespace) -> None:
    study = read_study(options.study)
    var, total = study.fit(), 0.0
    print(f"{study.title}\n{var}\n", flush=True)
    if options.no_trials:
        print(f"{options.study} is valid.")
        return
    for method in study.methods:
        outcome, seconds = _trials(method, var)
        total += seconds
        print(f"  {method.name}: {_verdict(outcome)}, about {_duration(seconds)}", flush=True)
    print(f"\n{options.study} is valid. Expect about {_duration(total)}, and then the figures.")


def _trials(method: Method, var: ReducedForm) -> tuple[Outcome, float]:
    """Grow the trials until one is long enough to scale up. The first also compiles."""
    measure = next((name for name in _FIRST_TRIAL if method.options.get(name)), None)
    wanted = method.options[measure] if measure else 1
    size = min(wanted, _FIRST_TRIAL[measure]) if measure else 1

    def trial(size: int) -> tuple[Outcome, float]:
        began, smaller = time.perf_counter(), {measure: size} if measure else {}
        with warnings.catch_warnings():
            if size < wanted:  # they would be about the trial's few draws
                warnings.simplefilter("ignore", JsvarWarning)
            result = method.run(var, **smaller)
        return Outcome(method, result, []), time.perf_counter() - began

    outcome, first = trial(size)
    seconds, previous = first, (0, 0.0)
    while size < wanted and seconds < _PATIENCE:
        previous = size, (seconds if previous[0] else 0.0)
        outcome, seconds = trial(size := min(wanted, _GROWTH * size))
        if seconds > _LONG_ENOUGH and 0 < 2 * previous[1] < seconds:
            seconds = min(seconds, trial(size)[1])  # a job of this size may have compiled anew
            if seconds > _LONG_ENOUGH:
                break  # the time now follows the size, and not the set-up
    return outcome, (first if previous[0] else 0) + seconds * wanted / size


def _verdict(outcome: Outcome) -> str:
    found, verb = outcome.diagnostics, outcome.method.verb
    way = found.get("method", verb)
    parts = [verb if way == verb else f"{verb} ({way})"]
    if "acceptance_rate" in found:
        kind = "moves" if way == "slice" else "candidates"
        parts.append(f"{100 * found['acceptance_rate']:.3g}% of {kind} accepted")
    if "probability_nonempty" in found:
        parts.append(f"{found['probability_nonempty']:.0%} of identified sets not empty")
    return ", ".join(parts)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"
