"""A plain NumPy sampler to judge the tuned one by. It shares no code with jsvar.

It draws whole models and throws most away: no sign flips, no staging, no shortcut to a weight.
ARW is Arias, Rubio-Ramírez and Waggoner (2018); ADRR is Antolín-Díaz and Rubio-Ramírez (2018).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

_BATCH = 20_000
_MOST_BATCHES = 200


def regression(data, lags):
    """Y and X of `Y = X B + U`, with the constant last."""
    lagged = [data[lags - lag : len(data) - lag] for lag in range(1, lags + 1)]
    return data[lags:], np.hstack([*lagged, np.ones((len(data) - lags, 1))])


@dataclass(frozen=True)
class Models:
    """Many structural VARs. Every array has the model first and, if it has one, the shock last."""

    data: np.ndarray
    slopes: ArrayLike
    impact: ArrayLike
    xp: ModuleType = np

    def __len__(self):
        return len(self.impact)

    def __getitem__(self, chosen):
        return replace(self, slopes=self.slopes[chosen], impact=self.impact[chosen])

    @property
    def n(self):
        return self.data.shape[1]

    @property
    def lags(self):
        return self.slopes.shape[1] // self.n

    def lag(self, lag):
        return self.slopes[:, (lag - 1) * self.n : lag * self.n].mT

    def irf(self, horizon):
        paths = [self.impact]
        for h in range(1, horizon + 1):
            lags = range(1, min(h, self.lags) + 1)
            paths.append(sum(self.lag(lag) @ paths[h - lag] for lag in lags))
        return self.xp.stack(paths, axis=1)

    def fevd(self, horizon):
        squares = (self.irf(horizon) ** 2).cumsum(axis=1)
        return squares / squares.sum(axis=-1, keepdims=True)

    @cached_property
    def long_run(self):
        total = sum(self.lag(lag) for lag in range(1, self.lags + 1))
        return self.xp.linalg.solve(np.eye(self.n)[None] - total, self.impact)

    @cached_property
    def stable(self):
        size = self.n * self.lags
        companion = np.tile(np.eye(size, k=-self.n), (len(self), 1, 1))
        companion[:, : self.n] = self.slopes[:, :size].mT
        return np.abs(np.linalg.eigvals(companion)).max(axis=1) < 1

    @cached_property
    def a0(self):
        """A0 of `y' A0 = x' A+ + e'`."""
        return self.xp.linalg.inv(self.impact).mT

    @cached_property
    def shocks(self):
        y, x = regression(self.data, self.lags)
        return (y - x @ self.slopes) @ self.a0


def stack(parts):
    slopes, impact = ([getattr(part, name) for part in parts] for name in ("slopes", "impact"))
    return Models(parts[0].data, np.concatenate(slopes), np.concatenate(impact))


def reduced_forms(data, lags, count, random, extra_dof=0):
    """The flat-prior posterior, from the Wishart's definition, with Cholesky impact matrices."""
    y, x = regression(data, lags)
    ols = np.linalg.lstsq(x, y)[0]
    scale = (y - x @ ols).T @ (y - x @ ols)
    normals = random.standard_normal((count, len(y) + extra_dof, len(scale)))
    vectors = normals @ np.linalg.cholesky(np.linalg.inv(scale)).T
    root = np.linalg.cholesky(np.linalg.inv(vectors.mT @ vectors))
    spread = np.linalg.cholesky(np.linalg.inv(x.T @ x))
    return Models(data, ols + spread @ random.standard_normal((count, *ols.shape)) @ root.mT, root)


def positive_qr(matrices, xp=np):
    q, r = xp.linalg.qr(matrices)
    return q * xp.sign(xp.diagonal(r, axis1=1, axis2=2))[:, None, :]


def _free_directions(cholesky, rows, earlier):
    """ARW's K_j: a basis, smooth in the model, of what the zeros and earlier columns leave."""
    xp, n = cholesky.xp, cholesky.n
    taken = [*earlier, *(row(cholesky) for row in rows)]
    padding = np.random.default_rng(0).standard_normal((n - len(taken), n))
    columns = [*taken, *(xp.broadcast_to(column, (len(cholesky), n)) for column in padding)]
    return positive_qr(xp.stack(columns, axis=-1), xp)[:, :, len(taken) :]


def _drawing_order(zeros, n):
    return [*zeros, *(shock for shock in range(n) if shock not in zeros)]


def rotate(cholesky, zeros, random):
    """ARW's Algorithm 2.

    `zeros` maps each shock, in drawing order, to functions that give a (model, shock) array.
    """
    if not zeros:
        rotation = positive_qr(random.standard_normal(cholesky.impact.shape))
        return replace(cholesky, impact=cholesky.impact @ rotation)
    columns = {}
    for shock in _drawing_order(zeros, cholesky.n):
        basis = _free_directions(cholesky, zeros.get(shock, []), columns.values())
        point = random.standard_normal((len(basis), basis.shape[2]))
        point /= np.linalg.norm(point, axis=1, keepdims=True)
        columns[shock] = np.einsum("mij,mj->mi", basis, point)
    rotation = np.stack([columns[shock] for shock in range(cholesky.n)], axis=-1)
    return replace(cholesky, impact=cholesky.impact @ rotation)


def structural_parameters(models):
    """A0 on top of A+, flattened."""
    return np.concatenate([models.a0, models.slopes @ models.a0], axis=1).reshape(len(models), -1)


def coordinates(parameters, data, zeros, xp=np):
    """From (A0, A+) to the restricted quantities, followed by the (B, Sigma, w) that were drawn."""
    count, n = len(parameters), data.shape[1]
    matrices = parameters.reshape(count, -1, n)
    impact = xp.linalg.inv(matrices[:, :n]).mT
    models = Models(data, matrices[:, n:] @ impact.mT, impact, xp)
    covariance = impact @ impact.mT
    cholesky = replace(models, impact=xp.linalg.cholesky(covariance))
    rotation = cholesky.impact.mT @ matrices[:, :n]
    parts = [row(models)[:, shock] for shock, rows in zeros.items() for row in rows]
    parts += [models.slopes, covariance]
    earlier = []
    for shock in _drawing_order(zeros, n):
        basis = _free_directions(cholesky, zeros.get(shock, []), earlier)
        earlier.append(rotation[:, :, shock])
        parts.append(xp.einsum("mij,mi->mj", basis, earlier[-1]))
    return xp.concatenate([part.reshape(count, -1) for part in parts], axis=1)


def zero_log_weights(models, zeros, jacobian=None):
    """ARW's Algorithm 3: `|det A0|^-(2n + m + 1)` over the volume element along the zeros.

    `jacobian` is that of `coordinates`; by default it is taken by finite differences.
    """
    if jacobian is None:
        point, step = structural_parameters(models), 1e-7
        here = coordinates(point, models.data, zeros)
        moved = [coordinates(point + step * e, models.data, zeros) for e in np.eye(point.shape[1])]
        jacobian = (np.stack(moved, axis=-1) - here[..., None]) / step
    count = sum(map(len, zeros.values()))
    tangents = np.linalg.qr(jacobian[:, :count].mT, mode="complete")[0][:, :, count:]
    stretch = np.linalg.qr(jacobian[:, count:] @ tangents, mode="r")
    log_volume = np.log(np.abs(np.diagonal(stretch, axis1=1, axis2=2))).sum(axis=1)
    power = 2 * models.n + models.slopes.shape[1] + 1
    return -power * np.linalg.slogdet(models.a0)[1] - log_volume


@dataclass(frozen=True)
class Contribution:
    """ADRR's restrictions on a shock's part in the forecast error over rows `first` to `last`."""

    shock: int
    variable: int
    first: int
    last: int
    kind: str

    def holds(self, models, shocks):
        """(model, path), for `shocks` of shape (model or 1, path, date, shock)."""
        responses = models.irf(self.last - self.first)[:, None, :, self.variable]
        dates = range(self.first, self.last + 1)
        parts = np.abs(sum(responses[:, :, self.last - t] * shocks[:, :, t] for t in dates))
        own, others = parts[..., self.shock], np.delete(parts, self.shock, axis=-1)
        if self.kind == "overwhelming":
            return own > others.sum(axis=-1)
        if self.kind == "negligible":
            return own < others.sum(axis=-1)
        return own > others.max(axis=-1) if self.kind == "largest" else own < others.min(axis=-1)


def shock_paths(shape, condition, count, random):
    """Standard normal paths that meet `condition`, by brute force."""
    kept = []
    for _ in range(_MOST_BATCHES):
        paths = random.standard_normal((_BATCH, *shape))
        kept.append(paths[condition(paths)])
        if sum(map(len, kept)) >= count:
            return np.concatenate(kept)
    raise RuntimeError("The condition on the shocks is too rare for brute force.")


def narrative_log_weights(models, on_shocks, episodes, random, simulations=500):
    """ADRR's weight, one over the narratives' chance, up to the constant chance of `on_shocks`.

    `episodes` are lists of contributions, independent of one another given `on_shocks`.
    """
    paths = shock_paths(models.shocks.shape[1:], on_shocks, 20_000, random)
    log_weights = np.zeros(len(models))
    for start in range(0, len(models), 20):
        some = slice(start, start + 20)
        for episode in episodes:
            shocks = paths[None, random.choice(len(paths), simulations)]
            hits = np.all([c.holds(models[some], shocks) for c in episode], axis=0).sum(axis=1)
            # Adding one to both makes this all but unbiased for the inverse of the chance.
            log_weights[some] += np.log((simulations + 1) / (hits + 1))
    return log_weights


def sample_joint(data, lags, admissible, zeros, draws, random, extra_dof=0):
    """Redraw the reduced form with every rotation. Returns the models and the share that passed."""
    kept = []
    for batches in range(1, _MOST_BATCHES):
        models = rotate(reduced_forms(data, lags, _BATCH, random, extra_dof), zeros, random)
        kept.append(models[admissible(models)])
        if (count := sum(map(len, kept))) >= draws:
            return stack(kept)[:draws], count / (batches * _BATCH)
    raise RuntimeError("The restrictions are too tight for the plain sampler.")


def sample_conditional(data, lags, admissible, zeros, draws, random, tries):
    """Keep each of `draws` reduced forms for which one of `tries` rotations passes."""
    waiting, kept = reduced_forms(data, lags, draws, random), []
    for _ in range(tries):
        models = rotate(waiting, zeros, random)
        passed = admissible(models)
        kept.append(models[passed])
        if not len(waiting := waiting[~passed]):
            break
    return stack(kept)
