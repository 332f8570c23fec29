import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads

from jsvar.dsge import Status
from jsvar.dsge._solver import solve_transition

compiled = jax.jit(solve_transition)


def solve(lead, now, lag):
    with jax.enable_x64(True):
        transition, status = compiled(lead, now, lag)
    return np.asarray(transition), int(status)


def planted(transition, rng):
    """A system whose other roots are the inverses of those of a stable matrix."""
    forward = rng.normal(size=(3, 3))
    forward *= 0.9 / np.abs(np.linalg.eigvals(forward)).max()
    mix = rng.normal(size=(3, 3))
    return -mix @ forward, mix @ (np.eye(3) + forward @ transition), -mix @ transition


def test_verdict_and_solution_agree_with_qz_on_random_systems(qz):
    rng = np.random.default_rng(0)
    seen = set()
    for _ in range(300):
        lead, now, lag = rng.normal(size=(3, 3, 3))
        lead[rng.integers(3)] *= rng.integers(2)  # a static equation: an infinite root
        expected, surplus = qz(lead, now, lag)
        transition, status = solve(lead, now, lag)
        verdicts = {-1: Status.NO_STABLE_SOLUTION, 0: Status.SOLVED, 1: Status.MANY_SOLUTIONS}
        assert status == verdicts[np.sign(surplus)]
        if not surplus:
            np.testing.assert_allclose(transition, expected, rtol=1e-8, atol=1e-10)
        seen.add(status)
    assert len(seen) == 3


@given(st.integers(0, 1000), st.lists(st.integers(-6, 6), min_size=6, max_size=6))
def test_units_of_variables_and_equations_do_not_matter(seed, powers):
    rng = np.random.default_rng(seed)
    truth = np.triu(rng.uniform(-0.95, 0.95, (3, 3)))
    rows, columns = (np.diag(10.0 ** np.array(part)) for part in (powers[:3], powers[3:]))
    transition, status = solve(*(rows @ matrix @ columns for matrix in planted(truth, rng)))
    assert status == Status.SOLVED
    np.testing.assert_allclose(columns @ transition @ np.linalg.inv(columns), truth, atol=1e-7)


@pytest.mark.parametrize(
    "truth",
    [
        [[1, 0.4, 0], [0, 0.5, 0], [0, 0.2, -1]],
        [[1, 1, 0], [0, 1, 1], [0, 0, 0.5]],
        [[0, 1, 0], [-1, 0, 0], [0.3, 0, 1]],
    ],
    ids=["plus and minus one", "integrated twice", "seasonal"],
)
def test_unit_roots_are_stable(truth):
    transition, status = solve(*planted(np.array(truth), np.random.default_rng(1)))
    assert status == Status.SOLVED
    np.testing.assert_allclose(transition, truth, atol=1e-9)


def test_consumption_jumps_to_hold_back_explosive_wealth():
    # Permanent income: c = E c', and a = R a_(-1) + y - c, with y an AR(1).
    gross, rho = 1.02, 0.7
    lead = np.diag([-1.0, 0, 0])
    now = np.array([[1.0, 0, 0], [1, 1, -1], [0, 0, 1]])
    transition, status = solve(lead, now, np.diag([0, -gross, -rho]))
    assert status == Status.SOLVED
    expected = [0, gross - 1, rho * (gross - 1) / (gross - rho)]
    np.testing.assert_allclose(transition[0], expected, atol=1e-10)


def test_the_right_count_of_roots_is_not_enough():
    # One variable explodes, and an unrelated one has a stable root to spare.
    _, status = solve(np.diag([0, 1.0, 0]), np.diag([1, -0.5, 1]), np.diag([-2, 0, -0.5]))
    assert status == Status.NO_STABLE_SOLUTION


def test_a_repeated_equation_is_recognised():
    system = np.random.default_rng(2).normal(size=(3, 3, 3))
    system[:, 2] = system[:, 0] - 2 * system[:, 1]
    assert solve(*system)[1] == Status.DEPENDENT_EQUATIONS


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_first_and_second_derivatives_match_finite_differences():
    truth = np.array([[0.9, 0.4, 0], [0, 0.5, 0], [0.1, 0.2, -0.3]])
    system = planted(truth, np.random.default_rng(3))
    check_grads(lambda *s: compiled(*s)[0], system, order=2, modes=["rev"], eps=1e-6)
