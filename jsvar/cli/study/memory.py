"""Refusing a study that cannot fit in memory, before any of its identifications has run."""

from collections.abc import Sequence

from jsvar._runtime import require_memory
from jsvar.cli.study.keys import at
from jsvar.cli.study.methods import Method
from jsvar.models.model import ReducedForm


def require_room(
    var: ReducedForm, methods: Sequence[tuple[Method, int]], horizon: int, forecast: int
) -> None:
    """A run holds the draws, responses and forecasts of every identification until its report.

    This counts no more than that, so it refuses no study that could have run. Each method comes
    with the number of its shocks.
    """
    n, held = len(var.variables), 0
    parameters = n * (var._design.regressors.shape[1] + n)
    for method, shocks in methods:
        draws = method.options.get("draws", 0)
        responses = (method.options.get("horizon", horizon) + 1) * n * shocks
        if method.verb == "robust_bounds":  # which keeps two bounds, and no models
            floats = draws * 2 * responses
        else:
            floats = draws * (parameters + responses + forecast * n)
        with at(method.key):
            if candidates := method.options.get("candidates"):  # which are held only while it runs
                what = f"{candidates:,} candidates"
                require_memory(held + 4 * candidates * n * n, what, "Use fewer candidates.")
            what = f"{draws:,} draws and their responses" + ", with those before," * bool(held)
            require_memory(held := held + floats, what, "Use fewer draws or a shorter horizon.")
