from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space

from jsvar.inference.robust import cone
from jsvar.inference.robust.cone import Cone


def by_every_subset(objectives, margins, zeros):
    """Gafarov, Meier and Montiel Olea's algorithm."""
    n, best = objectives.shape[1], np.full(len(objectives), -np.inf)
    for size in range(n - len(zeros)):
        for active in combinations(margins, size):
            free = null_space(np.vstack([np.zeros(n), *zeros, *active]))
            ends = objectives @ free @ free.T
            ends[np.linalg.norm(ends, axis=1) < 1e-12] = free[:, 0]
            ends /= np.linalg.norm(ends, axis=1, keepdims=True)
            for q in (ends, -ends):
                admissible = (q @ margins.T > -1e-11).all(axis=1)
                best = np.maximum(best, np.where(admissible, (q * objectives).sum(1), -np.inf))
    return best


def planted(seed, n, count, zero_count):
    generator = np.random.default_rng(seed)
    zeros, margins = generator.normal(size=(zero_count, n)), generator.normal(size=(count, n))
    inside = null_space(np.vstack([np.zeros(n), zeros]))[:, 0]
    margins *= np.sign(margins @ inside)[:, None]
    return np.vstack([generator.normal(size=(30, n)), margins, -margins, zeros]), margins, zeros


def check(objectives, margins, zeros):
    q = Cone.of(margins, zeros).maximizers(objectives)
    expected = by_every_subset(objectives, margins, zeros)
    np.testing.assert_allclose((q * objectives).sum(axis=1), expected, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(q, axis=1), 1)
    np.testing.assert_allclose(q @ zeros.T, 0, atol=1e-12)
    assert (q @ margins.T > -1e-10).all()


@pytest.mark.parametrize("count", [0, 1, 2, 4, 9])
@given(st.integers(0, 999), st.integers(2, 5), st.integers(0, 2))
def test_it_agrees_with_trying_every_subset(count, seed, n, zero_count):
    check(*planted(seed, n, count, min(zero_count, n - 1)))


def test_repeated_and_dependent_margins():
    objectives, margins, zeros = planted(0, 5, 3, 0)
    check(objectives, np.vstack([margins, 2 * margins, margins.sum(axis=0)]), zeros)


def test_faces_added_a_few_at_a_time(monkeypatch):
    monkeypatch.setattr(cone, "MOST_EDGES", 45)
    check(*planted(1, 5, 14, 0))
    monkeypatch.setattr(cone, "MOST_EDGES", 5)
    with pytest.raises(cone.TooManyEdges):
        Cone.of(*planted(1, 5, 14, 0)[1:])


@pytest.mark.parametrize("width", [1e-3, 1e-7, 0, -1e-7])
def test_a_thin_cone_is_told_from_an_empty_one(width):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    margins = np.column_stack([np.full(6, width), np.vstack([np.eye(3), -np.eye(3)])]) @ turn
    found = Cone.of(np.vstack([margins, turn[0]]), margins[:0])
    assert (found is not None) == (width > 0)
    if found:
        assert found.maximizers(turn[1:2]) @ turn[1] == pytest.approx(width, rel=1e-5)
