import jax
import numpy as np
import pytest

from jsvar import ArgumentError
from jsvar.dsge import SolutionError, new_keynesian


def test_reference_responses():
    irf = new_keynesian().irf(20)
    assert len(irf) == 21
    assert irf["rate"][0] == pytest.approx(0.25)
    np.testing.assert_allclose(irf["output"][:4], [-0.092, -0.135, -0.149, -0.147], atol=5e-4)
    np.testing.assert_allclose(irf["prices"][:3], [-0.018, -0.034, -0.048], atol=5e-4)
    assert irf["prices"][20] == pytest.approx(-0.104, abs=5e-4)
    np.testing.assert_allclose(irf["prices"], irf["inflation"].cumsum() / 4, atol=1e-12)


def test_agrees_with_qz(qz):
    model = new_keynesian(b=0.5, chi_2=0.3)
    with jax.enable_x64(True):
        linear = jax.device_get(model._system.linearize(dict(model.parameters)))
    lag, now, lead = linear.slopes
    transition, _ = qz(lead, now, lag)
    impact = -np.linalg.solve(lead @ transition + now, linear.loadings[0, :, 0])
    path = np.array([np.linalg.matrix_power(transition, h) @ impact for h in range(21)])
    output, rate = map(model._system.variables.index, ["output", "rate"])
    expected = 100 * path[:, output] / linear.steady[output] * 0.25 / (400 * impact[rate])
    np.testing.assert_allclose(model.irf(20)["output"], expected, atol=1e-11)


def test_bad_parameters():
    with pytest.raises(SolutionError, match="many stable solutions"):
        new_keynesian(phi_pi=0.8).irf(20)
    with pytest.raises(ArgumentError, match="theta_p is 1.2, outside its bounds"):
        new_keynesian(theta_p=1.2)
    with pytest.raises(ArgumentError, match="Did you mean 'phi_pi'"):
        new_keynesian(phipi=2)
