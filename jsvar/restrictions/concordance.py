"""Shock signs that may be wrong now and then, and where to find candidates for them."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar._checks import finite_number, one_name, repeated, whole_number
from jsvar.core.conditions import Condition
from jsvar.core.draw import Draw, Needs
from jsvar.data.dates import Calendar, DateLike
from jsvar.data.events import SeriesLike, Unlisted, written_out
from jsvar.data.frames import numeric_frame
from jsvar.errors import ArgumentError, DataError
from jsvar.restrictions.arguments import direction
from jsvar.restrictions.base import Context, Restriction
from jsvar.restrictions.narrative import ShockSign

_HINT = "Few draws agree with most signs in the Concordance: lower its floor, or drop some dates. "
_LEAST_CHANCE = 1e-100  # leaves the posterior's chances room above underflow


@dataclass(frozen=True, repr=False)
class Concordance(Restriction):
    """Each of `shock_signs` is right with one unknown probability, which is at least `floor`.

    A draw that agrees with N of the s signs is weighted by the binomial chance of that, averaged
    over a beta prior on the probability, cut at `floor` (Yang and Zhang 2025, Algorithm D.1):

        integral from floor to 1 of  C(s, N) p^N (1 - p)^(s - N) Beta(p) dp

    Args:
        shock_signs: A list of `ShockSign`, for one shock or several.
        floor: The lowest probability. At 1 every sign must hold.
        beta: The prior's two shapes. The default is uniform.

    Raises:
        ArgumentError: An entry is not a `ShockSign`, or `floor` or `beta` is out of range.

    Example:
        >>> Concordance([ShockSign("tax", "1964Q2", "-"), ShockSign("tax", "2003Q3", "-")], 0.8)
        Concordance(<2 shock signs>, 0.8)
    """

    shock_signs: Sequence[ShockSign]
    floor: float
    _: KW_ONLY
    beta: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        given = self.shock_signs
        signs = tuple(given) if isinstance(given, Iterable) else (given,)
        if not signs or not all(isinstance(sign, ShockSign) for sign in signs):
            raise ArgumentError(
                f"shock_signs must be a flat list of one ShockSign or more; got {given!r}."
            )
        if not 0 <= finite_number(self.floor, "floor") <= 1:
            raise ArgumentError(f"floor is a probability, from 0 to 1; got {self.floor}.")
        pair = self.beta if isinstance(self.beta, tuple | list) else ()
        shapes = tuple(finite_number(shape, "Each shape in beta") for shape in pair)
        if len(shapes) != 2 or min(shapes) <= 0:
            raise ArgumentError(f"beta must be two positive numbers; got {self.beta!r}.")
        if self.floor == 0 and shapes[0] == shapes[1]:
            raise ArgumentError(
                "With floor=0 and a symmetric prior, a sign is as likely wrong as right. Use a "
                "floor such as 0.8."
            )
        self._set(shock_signs=signs, floor=float(self.floor), beta=shapes)

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(sign.shock for sign in self.shock_signs))

    def bind(self, context: Context) -> list[Condition]:
        events = [(context.row(sign.date), context.shock(sign.shock)) for sign in self.shock_signs]
        if twice := repeated(events):
            sign = self.shock_signs[events.index(twice[0])]
            raise ArgumentError(
                f"The Concordance gives {sign.shock!r} a sign at {sign.date} twice. Keep one."
            )
        if self.floor == 1:
            return [part for sign in self.shock_signs for part in sign.bind(context)]
        rows, shocks = (tuple(sorted(set(places))) for places in zip(*events, strict=True))
        signs = np.zeros((len(rows), len(context.shocks)))
        for (row, shock), sign in zip(events, self.shock_signs, strict=True):
            signs[rows.index(row), shock] = direction(sign.sign)
        table = agreement_log_weights(len(events), self.floor, self.beta)
        parameters, needs = (signs, table), Needs(rows=rows)
        return [
            Condition(_log_weight, parameters, (rows,), shocks, needs, "log_weight", _hint=_HINT)
        ]

    def __repr__(self) -> str:
        prior = "" if self.beta == (1, 1) else f", beta={self.beta}"
        return f"Concordance(<{len(self.shock_signs)} shock signs>, {self.floor}{prior})"


def agreement_log_weights(
    count: int, floor: float, beta: tuple[float, float] = (1.0, 1.0)
) -> np.ndarray:
    """The log weight of a draw that agrees with 0, 1, ... and all of `count` signs."""
    from scipy import special, stats

    right, (a, b) = np.arange(count + 1), beta
    if floor == 1:
        return np.where(right == count, 0.0, -np.inf)
    prior_above = special.betainc(b, a, 1 - floor)
    if prior_above < _LEAST_CHANCE:
        raise ArgumentError(
            f"beta={beta} gives no chance to a probability above floor={floor}. Lower the floor, "
            "or raise the first shape."
        )
    above = np.maximum(
        special.betainc(count - right + b, right + a, 1 - floor), np.finfo(float).tiny
    )
    return stats.betabinom.logpmf(right, count, a, b) + np.log(above / prior_above)


def _log_weight(parameters: tuple[Array, Array], draw: Draw, rows: tuple[int, ...]) -> Array:
    signs, table = parameters
    return jnp.asarray(table)[jnp.sum(signs * draw.shocks_at(rows)[:, : signs.shape[1]] > 0)]


def propose_shock_signs(
    shock: str,
    proxies: SeriesLike,
    *,
    threshold: float = 1.0,
    count: int | None = None,
    unlisted: Unlisted = None,
) -> list[ShockSign]:
    """A `ShockSign` for each date at which all `proxies` have one sign and are large.

    This is the rule of Yang and Zhang (2025, Section C.3). Read the dates against the historical
    record before imposing them, or pass them to `Concordance`.

    Args:
        shock: The shock that the proxies measure.
        proxies: A column for each, all signed like the shock, with zero meaning no shock. Cut
            them to the dates of the VAR's residuals. A date that lacks one is never proposed.
        threshold: Large means above this multiple of the proxy's mean absolute value.
        count: Keep at most this many dates, those whose smallest proxy is largest.
        unlisted: Whether a date that is skipped, between the first and the last, is "missing" or
            "zero". Zeros lower the mean. By default it is missing, with a warning if the proxies
            look like a list of events.

    Returns:
        The signs, oldest first.

    Raises:
        DataError: A proxy is all zero or missing, or no date qualifies.

    Example:
        >>> jsvar.propose_shock_signs("news", [[0.1, 0.2], [-2.0, -1.5], [1.8, -1.9], [0.3, 0.1]])
        [ShockSign('news', 1, '-')]
    """
    shock, frame = one_name(shock, "shock"), numeric_frame(proxies, "proxies", "proxy")
    if finite_number(threshold, "threshold") < 0:
        raise ArgumentError(f"threshold cannot be negative; got {threshold}.")
    count = None if count is None else whole_number(count, "count", 1)
    frame = written_out(frame, unlisted)
    calendar, typical = Calendar.of(frame.index, regular=False), frame.abs().mean()
    for name, size in typical.items():
        if not 0 < size < np.inf:
            raise DataError(f"The proxy {name!r} is all zero, all missing or infinite. Drop it.")
    scaled = (frame / typical).to_numpy()
    # Positive only where all agree, and NaN where one is missing.
    smallest = np.maximum(scaled.min(axis=1), (-scaled).min(axis=1))
    rows = np.flatnonzero(smallest > threshold)
    if len(rows) == 0:
        raise DataError(
            f"At no date do the proxies all agree and exceed {threshold} times their mean size. "
            "Lower threshold, and check that their dates overlap and their signs mean the same."
        )
    rows = np.sort(rows[np.argsort(-smallest[rows], kind="stable")[:count]])
    dates: list[DateLike] = calendar.keys[rows].tolist()
    if calendar.period_name in ("year", "quarter", "month", "day"):
        dates = [str(date) for date in dates]
    signs = ["+" if scaled[row, 0] > 0 else "-" for row in rows]
    return [ShockSign(shock, date, sign) for date, sign in zip(dates, signs, strict=True)]
