"""Standard normal vectors z, given `lower <= factor @ z <= upper`. Arrays lead with the draw.

`factor` is lower triangular, so each coordinate has an interval once the earlier ones are known.
Drawing them in turn always lands in the region, but with the wrong distribution, since no
coordinate looks ahead to later bounds. Minimax tilting (Botev 2017) shifts the mean of each so that
the ratio of the right density to this one has the smallest possible maximum. Rejection against
that maximum then gives exact, independent draws, even from a region of tiny probability.

The log mass of an interval is concave in the normal's centre, so its tangent at any point bounds
it. We take the tilt and the bound from such tangents. The bound then holds wherever the search for
the best points stops, and a poor search costs time but never accuracy.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_NEWTON_STEPS, _HALVINGS = 100, 50
_SOLVED = 1e-3  # a smaller gain in the log acceptance rate is not worth another step
_MOST_PROPOSALS = 2**13  # for one draw
_ROUND_FLOATS = 2**19
_NARROWEST = 1e-9  # of an interval, in standard deviations: rounding hides the mass of less
_DEPENDENT = 1e5  # a sum's standard deviation over what the earlier coordinates leave of it
_BLUR = 0.05  # of that standard deviation
_DEEP_INSIDE = 40.0  # standard deviations, where a bound's slope underflows
_LOST = 1e-5  # a variance this small has lost its digits to cancellation


class _Region(NamedTuple):
    """Bounds on `factor @ z`, scaled so that the factor has ones on its diagonal."""

    factor: Float[np.ndarray, "draws m m"]
    lower: Float[np.ndarray, "draws m"]
    upper: Float[np.ndarray, "draws m"]

    def take(self, draws: np.ndarray) -> "_Region":
        return _Region(*(part[draws] for part in self))


def truncated_normal(
    factor: Float[np.ndarray, "draws m m"],
    lower: Float[np.ndarray, "draws m"],
    upper: Float[np.ndarray, "draws m"],
    normals: Float[np.ndarray, "draws m"],
    rng: np.random.Generator,
) -> tuple[Float[np.ndarray, "draws m"], np.ndarray]:
    """A draw from each region, and whether it is exact.

    The first proposal is made from `normals`, so bounds that do not bind return them unchanged.
    Where no proposal is accepted, one is picked by its importance weight, and is not exact.
    """
    if not lower.size:
        return normals, np.ones(len(normals), bool)
    order = _tightest_first(factor, lower, upper)
    basis, upper_factor = np.linalg.qr(np.take_along_axis(factor, order[..., None], 1).mT)
    diagonal = np.diagonal(upper_factor, axis1=1, axis2=2)
    basis, scale = basis * np.sign(diagonal)[:, None], np.abs(diagonal)
    low, high = (np.take_along_axis(bound, order, 1) / scale for bound in (lower, upper))
    unit = upper_factor.mT * np.sign(diagonal)[:, None] / scale[..., None]
    region = _Region(unit, low, np.maximum(high, low + _NARROWEST))
    drawn, is_exact = _accepted(region, _good_points(region), _times(basis.mT, normals), rng)
    return _times(basis, drawn), is_exact


def nearest_point(
    factor: Float[np.ndarray, "draws m m"],
    lower: Float[np.ndarray, "draws m"],
    upper: Float[np.ndarray, "draws m"],
) -> tuple[Float[np.ndarray, "draws m"], np.ndarray]:
    """The shortest z in each region, and how many bounds it touches; NaN where none is found.

    Least distance is a non-negative least-squares problem (Lawson and Hanson 1974, chapter 23).
    """
    points, touched = np.zeros(lower.shape), np.zeros(len(lower), int)
    for draw in np.flatnonzero(~((lower <= 0) & (upper >= 0)).all(axis=1)):
        from scipy.optimize import nnls

        lengths = np.tile(np.linalg.norm(factor[draw], axis=1), 2)
        normals = np.vstack([factor[draw], -factor[draw]]) / lengths[:, None]
        floors = np.concatenate([lower[draw], -upper[draw]]) / lengths
        bounded, size = floors != -np.inf, floors.max()
        system = np.vstack([normals[bounded].T, floors[bounded] / size])
        try:
            weights, _ = nnls(system, np.eye(len(system))[-1], maxiter=30 * len(system))
        except (RuntimeError, ValueError):
            points[draw] = np.nan
            continue
        active = np.flatnonzero(bounded)[weights > 0]
        points[draw], touched[draw] = (
            np.linalg.lstsq(normals[active], floors[active])[0],
            len(active),
        )
    return points, touched


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _mirrored(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each interval or its mirror image, whichever lies to the left, where tails are accurate."""
    flip = lower > -upper
    return np.where(flip, -upper, lower), np.where(flip, -lower, upper), np.where(flip, -1.0, 1.0)


def _log_masses(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the standard normal below a mirrored interval, and within it."""
    from scipy import special

    below, up_to = special.log_ndtr(lower), special.log_ndtr(upper)
    return below, up_to + np.log(-np.expm1(below - up_to))


def _moments(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A standard normal's log mass within bounds, its mean there, and the variance it loses."""
    from scipy import special

    a, b, sign = _mirrored(lower, upper)
    fall = np.exp((b - a) * (b + a) / 2)  # the density at a over that at b
    scaled_mass = special.erfcx(-b / np.sqrt(2)) - fall * special.erfcx(-a / np.sqrt(2))
    density = np.sqrt(2 / np.pi) / scaled_mass
    mean = density * np.expm1((b - a) * (b + a) / 2)
    loss = mean**2 + density * (b - np.where(fall > 0, a * fall, 0))
    # Far out the distribution is exponential, and between close bounds it is uniform.
    limit = 1 / (np.minimum(b, 0) ** 2 + 12 / (b - a) ** 2)
    return _log_masses(a, b)[1], sign * mean, np.where(limit < _LOST, 1 - limit, loss.clip(0, 1))


def _tightest_first(factor: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Each next bound is the least likely to hold, with the earlier coordinates at their means."""
    draws, rest, centre = np.arange(len(lower)), factor.copy(), np.zeros(lower.shape)
    order, placed = np.zeros(lower.shape, int), np.zeros(lower.shape, bool)
    for step in range(lower.shape[1]):
        spread = np.sqrt(np.vecdot(rest, rest))
        bounds = (lower - centre) / spread, (upper - centre) / spread
        log_mass = np.nan_to_num(_log_masses(*_mirrored(*bounds)[:2])[1])
        order[:, step] = chosen = np.where(placed, np.inf, log_mass).argmin(axis=1)
        placed[draws, chosen] = True
        direction = rest[draws, chosen] / spread[draws, chosen, None]
        along = _times(rest, direction)
        centre += along * _moments(*(bound[draws, chosen, None] for bound in bounds))[1]
        rest -= along[..., None] * direction[:, None]
    return order


def _log_bound(region: _Region, points: np.ndarray) -> np.ndarray:
    """The bound on the log density ratio that the tangents at `points` give."""
    log_mass, slope, _ = _moments(region.lower - points, region.upper - points)
    pulled = _times(region.factor.mT, slope)
    return (log_mass - slope * points + (pulled**2 - slope**2) / 2).sum(axis=1)


def _good_points(region: _Region) -> np.ndarray:
    """Tangent points, also where the earlier coordinates all but fix a bounded sum.

    Such a bound is a wall, on which Newton's method stalls. So we find the slopes with the wall
    blurred, and then the points at which the wall itself has them.
    """
    lengths = np.linalg.norm(region.factor, axis=2)
    blur = np.where(lengths > _DEPENDENT, _BLUR * lengths, 1.0)
    factor = np.tril(region.factor, -1) / blur[..., None] + np.eye(len(blur.T))
    blurred = _Region(factor, region.lower / blur, region.upper / blur)
    points = _tangent_points(blurred)
    if (walls := blur > 1).any():
        slope = (_moments(blurred.lower - points, blurred.upper - points)[1] / blur)[walls]
        lower, upper = region.lower[walls], region.upper[walls]
        # A small slope is reached a few standard deviations inside the bound that it pushes from.
        pushes_up = (slope > 0) | np.isinf(upper)
        reach = np.minimum((upper - lower) / 2, _DEEP_INSIDE)
        near, far = -np.abs(slope) - 1, reach
        for _ in range(_HALVINGS):
            depth = (near + far) / 2
            is_steeper = _moments(-depth, upper - lower - depth)[1] > np.abs(slope)
            near, far = np.where(is_steeper, depth, near), np.where(is_steeper, far, depth)
        points[walls] = np.where(pushes_up, lower + far, upper - far)
    return points


def _tangent_points(region: _Region) -> np.ndarray:
    """The centres at which the bound, which is convex in the tangents' slopes, is smallest."""
    points, covariance = np.zeros(region.lower.shape), region.factor @ region.factor.mT
    bound = _log_bound(region, points)
    open_, identity = np.flatnonzero(np.isfinite(bound)), np.eye(region.lower.shape[1])
    for _ in range(_NEWTON_STEPS):
        if not len(open_):
            break
        part, at = region.take(open_), points[open_]
        _, slope, loss = _moments(part.lower - at, part.upper - at)
        gap = at + slope - _times(part.factor, _times(part.factor.mT, slope))
        # The second term of the diagonal keeps the system regular when bounds are dependent.
        jacobian = covariance[open_] * loss[:, None] * (1 + 1e-12 * identity)
        step = -np.linalg.solve(jacobian + identity * (1 - loss)[:, None], gap[..., None])[..., 0]
        promising = -np.vecdot(loss * gap, step) > _SOLVED
        open_, step = open_[promising], step[promising]
        waiting = np.arange(len(open_))
        for halving in range(_HALVINGS):
            if not len(draws := open_[waiting]):
                break
            trial = points[draws] + step[waiting] / 2**halving
            value = _log_bound(region.take(draws), trial)
            better = np.isfinite(value) & (value < bound[draws])
            points[draws[better]], bound[draws[better]] = trial[better], value[better]
            waiting = waiting[~better]
        open_ = np.delete(open_, waiting)
    return points


def _accepted(
    region: _Region, points: np.ndarray, first: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    drawn, best = np.full(first.shape, np.nan), np.full(len(first), -np.inf)
    open_, normals, tried = np.arange(len(first)), first[..., None], 0
    while len(open_) and tried < _MOST_PROPOSALS:
        proposals, log_chance = _propose(region.take(open_), points[open_], normals)
        # The largest log weight plus Gumbel noise is a pick by weight, kept in case none passes.
        noise = rng.standard_exponential(log_chance.shape)
        accepted, keys = log_chance + noise > 0, log_chance + rng.gumbel(size=log_chance.shape)
        done, rows = accepted.any(axis=1), np.arange(len(open_))
        pick = np.where(done, accepted.argmax(axis=1), keys.argmax(axis=1))
        keep = done | (keys[rows, pick] > best[open_])
        drawn[open_[keep]], best[open_[keep]] = (
            proposals[rows, :, pick][keep],
            keys[rows, pick][keep],
        )
        open_, tried = open_[~done], tried + normals.shape[-1]
        count = int(np.clip(_ROUND_FLOATS // max(len(open_) * first.shape[1], 1), 1, tried))
        normals = rng.standard_normal((len(open_), first.shape[1], count))
    return drawn, ~np.isin(np.arange(len(first)), open_)


def _propose(
    region: _Region, points: np.ndarray, normals: Float[np.ndarray, "draws m tries"]
) -> tuple[Float[np.ndarray, "draws m tries"], Float[np.ndarray, "draws tries"]]:
    """Tilted proposals at the quantiles of `normals`, and the log chance of accepting each."""
    from scipy import special

    tangent, slope, _ = _moments(region.lower - points, region.upper - points)
    tilt = _times(region.factor.mT, slope) - slope
    proposals, log_chance = np.zeros(normals.shape), np.zeros_like(normals[:, 0])
    for i in range(points.shape[1]):
        centre = tilt[:, i, None] + (region.factor[:, None, i, :i] @ proposals[:, :i])[:, 0]
        a, b, sign = _mirrored(region.lower[:, i, None] - centre, region.upper[:, i, None] - centre)
        below, within = _log_masses(a, b)
        quantile = np.logaddexp(below, within + special.log_ndtr(sign * normals[:, i]))
        proposals[:, i] = tilt[:, i, None] + sign * special.ndtri_exp(quantile).clip(a, b)
        log_chance += within - tangent[:, i, None]
        log_chance -= slope[:, i, None] * (centre - points[:, i, None])
    return proposals, np.where(np.isfinite(log_chance), log_chance, -np.inf)
