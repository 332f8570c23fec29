"""Exact bounds when every restriction is linear in one column of the rotation.

The problem is that of Gafarov, Meier and Montiel Olea (2018): maximise `c'q` over unit vectors q
with `F q >= 0` and `Z q = 0`. They try every subset of the rows of F. Two facts make that needless.
A positive maximum is the length of c's projection on the cone, a non-negative least-squares
problem. Any other maximum lies on an edge of the cone, and one convex hull gives all the edges.
"""

import math
from typing import NamedTuple

import numpy as np

MOST_EDGES = 200_000
_ROUNDING = 1e-9  # a projection shorter than this has no accurate direction
_THINNEST = 1e-12  # radians: a cone with no more room than this is empty
_FEW = 8  # projections: so few are quicker one at a time
_PRODUCTS = 2**22  # of edges and rows, held at once


class TooManyEdges(Exception):
    """The cone's edges cannot be listed: their number can grow exponentially with n."""


class Cone(NamedTuple):
    """Unit vectors `basis @ y` with `faces @ y >= 0`. `edges` generate every such y."""

    basis: np.ndarray
    faces: np.ndarray
    edges: np.ndarray

    @classmethod
    def of(cls, margins: np.ndarray, zeros: np.ndarray) -> "Cone | None":
        """The closure of `margins @ q > 0, zeros @ q = 0`, or None if that set is empty."""
        basis = np.linalg.svd(_unit(zeros))[2][len(zeros) :].T
        faces = _unit(margins) @ basis
        if np.linalg.norm(faces, axis=1).min(initial=1) < _THINNEST:
            return None
        faces, lines, edges = _unit(faces), np.eye(basis.shape[1]), basis[:0]
        if len(faces):
            if (centre := _centre(faces)) is None:
                return None
            faces, lines, edges = _generators(faces, centre)
        return cls(basis, faces, np.vstack([edges, lines, -lines]))

    def maximizers(self, objectives: np.ndarray) -> np.ndarray:
        """For each row c of `objectives`, the unit vector q in the cone with the largest `c'q`."""
        from scipy.optimize import nnls

        directions = _unit(objectives @ self.basis)
        best = self.edges[_argmax_of_products(directions, self.edges)]
        facing = np.flatnonzero(np.sum(directions * best, axis=1) > _ROUNDING)
        nearest = _quick_projections(directions[facing], self.faces)
        normals = np.ascontiguousarray(-self.faces.T)
        for _ in range(2):  # a short projection has lost digits, which a second one restores
            for row in np.flatnonzero((nearest @ normals > _THINNEST).any(axis=1)):
                nearest[row] -= normals @ nnls(normals, nearest[row], maxiter=30 * normals.size)[0]
            nearest = _unit(nearest)
        best[facing] = nearest
        return best @ self.basis.T


def _quick_projections(directions: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Each direction's projection on the cone, at length one; or the direction itself if in doubt.

    All at once, they guess which faces bind, dropping one that pulls or else adding one that is
    crossed. That can cycle, so a guess is taken only if it meets the conditions for an optimum.
    """
    result, size = directions.copy(), directions.shape[1]
    padded, blank = np.vstack([faces, np.zeros(size)]), len(faces)
    products, pulls = padded @ padded.T, -directions @ padded.T
    rows, binding = np.arange(len(directions)), np.full((len(directions), size), blank)
    for step in range(3 * size):
        held = binding[:, : min(step, size)]
        gram = products[held[:, :, None], held[:, None]] + 1e-14 * np.eye(held.shape[1])
        forces = np.zeros(binding.shape)
        forces[:, :step] = np.linalg.solve(gram, pulls[rows[:, None], held, None])[..., 0]
        push = (forces[:, None] @ padded[binding])[:, 0]
        nearest = _unit(directions[rows] + push)
        margins = nearest @ padded.T
        pulling, crossed = forces.min(axis=1) < 0, margins.min(axis=1) < -_THINNEST
        optimal = ~pulling & ~crossed & (np.abs(np.sum(push * nearest, axis=1)) < _THINNEST)
        result[rows[optimal]] = nearest[optimal]
        slots = np.where(pulling, forces.argmin(axis=1), binding.argmax(axis=1))
        binding[np.arange(len(rows)), slots] = np.where(pulling, blank, margins.argmin(axis=1))
        rows, binding = rows[pulling | crossed], binding[pulling | crossed]
        if len(rows) < _FEW:
            break
    return result


def _centre(faces: np.ndarray) -> np.ndarray | None:
    """The unit vector farthest from every face, by least-distance programming."""
    from scipy.optimize import nnls

    lifted = np.vstack([faces.T, np.ones(len(faces))])
    touching = nnls(lifted, np.eye(len(lifted))[-1], maxiter=30 * lifted.size)[0] > 0
    # Solving again on the faces it touches keeps the digits that a thin cone needs.
    centre = _unit(np.linalg.lstsq(faces[touching], np.ones(touching.sum()))[0])
    return centre if (faces @ centre).min() > _THINNEST else None


def _generators(faces: np.ndarray, centre: np.ndarray) -> tuple[np.ndarray, ...]:
    """The faces that bind somewhere, the whole lines inside the cone, and its edges."""
    from scipy.linalg import qr

    # Scaled so, the faces are points on a plane, and the facets of their hull are the edges.
    points = faces / (faces @ centre)[:, None]
    wide = len(faces) < len(centre)
    whitened, lengths, axes = np.linalg.svd(points, full_matrices=wide)
    rank = int(np.sum(lengths > 1e-14 * len(faces) * lengths[0]))
    whitened, back = whitened[:, :rank], axes[:rank] / lengths[:rank, None]
    if rank == 1:
        return faces[:1], axes[1:], centre[None]
    inside = _unit(whitened.sum(axis=0))
    across = np.linalg.svd(inside[None])[2][1:]

    # A hull of all the points might be huge. Start with as many as is safe, and add a few at a
    # time of those that cut an edge off.
    order, count = qr(whitened.T, pivoting=True, mode="r")[1], len(faces)
    while count > rank and _most_edges(count, rank) > MOST_EDGES:
        count = max(rank, int(0.9 * count))
    chosen, rest = order[:count], order[count:]
    while True:  # `rest` shrinks each time
        planes, corners = _hull(whitened[chosen] @ across.T)
        edges = _unit(-planes @ np.vstack([across, inside * math.sqrt(len(faces))]) @ back)
        if len(edges) > MOST_EDGES:
            raise TooManyEdges
        worst = np.sum(faces[rest] * edges[_argmax_of_products(-faces[rest], edges)], axis=1)
        rest = rest[np.argsort(worst)[: np.sum(worst < -_THINNEST)]]
        if not len(rest):
            return faces[chosen[corners]], axes[rank:], edges
        more = 1 + len(corners) // rank
        chosen, rest = np.concatenate([chosen[corners], rest[:more]]), rest[more:]


def _hull(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The facets, as rows (a, b) with `a'x + b <= 0` inside, and which points are corners."""
    from scipy.spatial import ConvexHull, QhullError

    if points.shape[1] == 1:
        ends = np.array([[1, -points.max()], [-1, points.min()]])
        return ends, np.array([points.argmax(), points.argmin()])
    try:
        hull = ConvexHull(points)
    except QhullError as error:
        raise TooManyEdges from error
    return hull.equations, hull.vertices


def _most_edges(faces: int, rank: int) -> int:
    """McMullen's upper bound."""
    halves = ((rank - 1) // 2, rank // 2)
    return sum(math.comb(faces - half - 1, rank - 1 - half) for half in halves) + 2 * faces


def _argmax_of_products(rows: np.ndarray, edges: np.ndarray) -> np.ndarray:
    parts = np.array_split(rows, 1 + len(rows) * len(edges) // _PRODUCTS)
    return np.concatenate([(part @ edges.T).argmax(axis=1) for part in parts])


def _unit(rows: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
