"""The NumPyro blocks: densities against SciPy, and NUTS against the other samplers."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import stats

import jsvar
import jsvar.numpyro as blocks
from jsvar import ArgumentError, IdentificationError, Minnesota
from jsvar.models.draws import convergence

pytestmark = pytest.mark.usefixtures("x64")
SCALES = np.array([0.7, 0.25, 0.5])
COVARIANCE = np.array([[0.4, 0.02, 0.06], [0.02, 0.05, 0.01], [0.06, 0.01, 0.3]])
SIGNS = [
    jsvar.Sign("monetary", "rate", "+", horizons=range(3)),
    jsvar.Sign("monetary", "prices", "-", horizons=range(3)),
]


@pytest.fixture(scope="module")
def data():
    return jsvar.datasets.load("us_monetary_three_variable")


@pytest.fixture(scope="module")
def var(data):
    return jsvar.fit(data, 2, prior=Minnesota(scales=SCALES, exog_tightness=10))


def gaussian(var):
    blocks.likelihood(var, *blocks.minnesota(var))


def run(model, draws, chains=1, **options):
    mcmc = MCMC(
        NUTS(model),
        num_warmup=300,
        num_samples=draws,
        num_chains=chains,
        chain_method="vectorized",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), extra_fields=["num_steps"], **options)
    return mcmc


def density(model, **sites):
    return float(log_density(model, (), {}, sites)[0])


def deviations(tightness):
    return np.concatenate([tightness / SCALES, tightness / 2 / SCALES, [10]])


@pytest.mark.parametrize("tightness", [None, 0.05])
def test_the_conjugate_sites_have_the_stated_density(var, tightness):
    point = var.posterior.mean
    rows = np.diag(deviations(tightness or 0.2) ** 2)
    expected = stats.matrix_normal.logpdf(point, np.eye(7, 3), rows, COVARIANCE)
    site = tightness and jnp.array(tightness)
    own = density(
        lambda: blocks.minnesota(var, covariance=COVARIANCE, tightness=site), coefficients=point
    )
    both = density(
        lambda: blocks.minnesota(var, tightness=site), coefficients=point, covariance=COVARIANCE
    )
    assert own == pytest.approx(expected)
    assert both - own == pytest.approx(stats.invwishart.logpdf(COVARIANCE, 5, np.diag(SCALES**2)))


def test_vectorized_chains_cannot_hang_in_lapack(data, batched_lapack):
    var = jsvar.fit(data, 2, prior=Minnesota(sum_of_coefficients=1.0))
    sites = {"coefficients": var.posterior.mean, "covariance": COVARIANCE}

    def model(tightness):
        blocks.likelihood(var, *blocks.minnesota(var, tightness=tightness))

    slope = jax.value_and_grad(lambda tightness: log_density(model, (tightness,), {}, sites)[0])
    assert not batched_lapack(jax.vmap(slope), np.array([0.1, 0.2]))


def test_the_independent_sites_have_the_stated_density(data):
    var = jsvar.fit(data, 2, prior=Minnesota(cross=0.3, scales=SCALES, exog_tightness=10))
    point, cross = var.posterior.coefficients[0], 0.3 + 0.7 * np.eye(3)
    spread = np.outer(deviations(0.2), SCALES) * np.vstack([cross, cross, np.ones(3)])
    found = density(lambda: blocks.minnesota(var, covariance=COVARIANCE), coefficients=point)
    assert found == pytest.approx(stats.norm.logpdf(point, np.eye(7, 3), spread).sum())


def test_prior_and_likelihood_make_the_conjugate_posterior_with_dummies_and_volatility(data):
    prior = Minnesota(sum_of_coefficients=1, single_unit_root=2)
    var = jsvar.fit(data, 2, prior=prior, volatility=jsvar.Volatility("1980-04", scales=[5, 4]))
    mean, rows, root, dof = var.posterior
    joint = density(lambda: gaussian(var), coefficients=mean, covariance=COVARIANCE)
    posterior = stats.matrix_normal.logpdf(mean, mean, rows @ rows.T, COVARIANCE)
    posterior += stats.invwishart.logpdf(COVARIANCE, dof, root @ root.T)
    assert joint - posterior == pytest.approx(var.diagnostics.log_marginal_likelihood, abs=1e-5)


@pytest.mark.parametrize("name", ["coefficients", "covariance"])
def test_the_preconditioner_is_a_bijection_with_the_right_jacobian(var, name):
    given = handlers.substitute(
        gaussian, {"coefficients": var.posterior.mean, "covariance": COVARIANCE}
    )
    site = handlers.trace(given).get_trace(var)[name]["fn"]
    transform = biject_to(site.support)
    point = np.random.default_rng(0).normal(size=transform.inverse_shape(site.shape()))
    free = np.tril_indices(3) if name == "covariance" else np.nonzero(np.ones((7, 3)))
    jacobian = jax.jit(jax.jacobian(lambda x: transform(x)[free]))(point)
    found = transform.log_abs_det_jacobian(point, transform(point))
    assert found == pytest.approx(np.linalg.slogdet(jacobian)[1])
    np.testing.assert_allclose(transform.inv(transform(point)), point, atol=1e-7)


@pytest.mark.slow
def test_predictive_draws_from_the_prior(data):
    var = jsvar.fit(data, 2, prior=Minnesota(scales=SCALES, single_unit_root=50, exog_tightness=10))

    def model():
        blocks.minnesota(var)
        blocks.rotation(3)

    draws = jax.tree.map(np.asarray, Predictive(model, num_samples=3000)(jax.random.key(0)))
    dummy = np.append(np.tile(data.iloc[:2].mean(), 2), 1) / 50
    root = np.linalg.cholesky(np.diag(deviations(0.2) ** -2) + np.outer(dummy, dummy)).T
    white = root @ (draws["coefficients"] - np.eye(7, 3))
    white = white @ np.linalg.inv(np.linalg.cholesky(draws["covariance"])).mT
    assert stats.kstest(white.ravel(), "norm").pvalue > 0.001
    assert stats.kstest(0.7**2 / draws["covariance"][:, 0, 0], stats.chi2(4).cdf).pvalue > 0.001
    # On a sphere in three dimensions, each coordinate is uniform.
    assert stats.kstest(draws["rotation"][:, 1, 2], stats.uniform(-1, 2).cdf).pvalue > 0.001


def test_likelihoods(var):
    point = var.posterior.mean
    errors = blocks.residuals(var, point)
    scales = np.random.default_rng(0).lognormal(size=errors.shape)

    def found(**options):
        return density(lambda: blocks.likelihood(var, point, COVARIANCE, **options))

    normal = stats.multivariate_normal.logpdf(errors, cov=COVARIANCE).sum()
    assert found() == pytest.approx(normal)
    assert found(pointwise=True) == pytest.approx(normal)
    student = stats.multivariate_t.logpdf(errors / scales[:, :1], shape=COVARIANCE * 3 / 5, df=5)
    expected = student.sum() - 3 * np.log(scales[:, 0]).sum()
    assert found(dof=5.0, volatility=scales[:, 0]) == pytest.approx(expected)
    roots = np.linalg.cholesky(COVARIANCE) * scales[:, None, :]
    dated = map(stats.multivariate_normal.logpdf, errors, 0 * errors, roots @ roots.mT)
    assert found(volatility=scales) == pytest.approx(sum(dated))


def test_hard_and_softened_factors(var):
    point, impact = var.posterior.mean, np.array([[0.5, 0.1, 0], [-0.1, 0.2, 0], [0.3, 0, 0.4]])
    on_impact = [jsvar.Sign("monetary", "rate", "+"), jsvar.Sign("monetary", "prices", "-")]

    def found(restrictions, impact, softness=None):
        return density(lambda: blocks.restrict(var, restrictions, point, impact, softness=softness))

    assert found(on_impact, impact) == found(on_impact, impact, 0.1) == 0
    assert found(on_impact, -impact) == -np.inf
    assert found(on_impact, -impact, 0.1) == pytest.approx(-(3**2 + 1**2) / 2)
    assert found(jsvar.Zero("monetary", "output"), impact, 0.1) == pytest.approx(-(5**2) / 2)


def test_the_matching_kernel_is_a_differentiable_factor(var):
    match = jsvar.Match("monetary", "output", [-0.1, -0.15, -0.2])
    svar = jsvar.sample(var, SIGNS, draws=1, seed=0)
    coefficients, impact, _ = svar._parameters.take(0)

    def factor(impact):
        return log_density(blocks.restrict, (var, match, coefficients, impact), {}, {})[0]

    value, slope = jax.jit(jax.value_and_grad(factor))(impact)
    assert value == pytest.approx(-match.terms(svar).sum().item() / 2)
    assert np.isfinite(slope).all()
    assert np.abs(slope).max() > 0


def assert_agree(first, second, ess):
    """Means and standard deviations, within 4.5 standard errors."""
    spread = second.std(0)
    error = 4.5 * np.sqrt(1 / ess[0] + 1 / ess[1])
    assert (np.abs(first.mean(0) - second.mean(0)) < error * spread).all()
    # NUTS mixes more slowly in the squares than in the values.
    squares = convergence(((first - first.mean(0)) ** 2)[None])[1]
    error = 4.5 * np.sqrt((1 / squares + 1 / ess[1]) / 2)
    assert (np.abs(first.std(0) / spread - 1) < error).all()


def test_nuts_agrees_with_the_closed_form_on_data_in_levels(data):
    var = jsvar.fit(data, 12, prior=Minnesota(sum_of_coefficients=1))
    mcmc = run(lambda: gaussian(var), 1000, chains=2)
    back = var.with_posterior(mcmc).posterior
    random, (mean, rows, root, dof) = np.random.default_rng(0), var.posterior
    covariance = stats.invwishart.rvs(dof, root @ root.T, 10_000, random)
    noise = rows @ random.normal(size=(10_000, 37, 3)) @ np.linalg.cholesky(covariance).mT
    assert_agree(back.coefficients, mean + noise, (back.ess, 10_000))
    assert_agree(back.covariance, covariance, (back.ess, 10_000))
    assert (back.chains, back.ess > 1000) == (2, True)
    assert mcmc.get_extra_fields()["num_steps"].mean() < 20


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior",
    [
        Minnesota(0.1, cross=0.5, scales=1, exog_tightness=1, sum_of_coefficients=5),
        Minnesota(1e5, cross=1, exog_tightness=1e7),  # the conjugate model of the Gibbs tests
    ],
)
def test_nuts_agrees_with_gibbs(data, prior):
    var = jsvar.fit(data, 12, prior=prior)
    back = var.with_posterior(run(lambda: gaussian(var), 2000)).posterior
    for ours, theirs in zip(back[:2], var.posterior[:2], strict=True):
        assert_agree(ours, theirs, (back.ess, var.posterior.ess))


@pytest.mark.slow
def test_a_tightness_site_agrees_with_integrating_it(data):
    var = jsvar.fit(data, 2, prior=Minnesota("integrate"))

    def model():
        tightness = numpyro.sample("tightness", numpyro.distributions.Gamma(1.640388, 3.201941))
        blocks.likelihood(var, *blocks.minnesota(var, tightness=tightness))

    ours = np.asarray(run(model, 2000).get_samples()["tightness"])
    theirs = var.hyperparameters.tightness.to_numpy()
    assert_agree(ours, theirs, (convergence(ours[None])[1], var.posterior.ess))


@pytest.mark.slow
def test_the_admissible_draws_of_a_softened_model_are_exact(var):
    def model():
        coefficients, covariance = blocks.minnesota(var)
        blocks.likelihood(var, coefficients, covariance)
        blocks.restrict(var, SIGNS, coefficients, blocks.impact(covariance), softness=0.1)

    svar = blocks.to_svar(var, run(model, 4000), "monetary")
    assert 0.1 < svar.diagnostics.acceptance_rate < 0.8
    exact = jsvar.sample(var, SIGNS, draws=10_000, seed=0)
    ours, theirs = (x.irf(12).to_numpy() for x in (svar, exact))
    assert (ours[:, :3, 2] > 0).all()
    assert_agree(ours, theirs, (svar.diagnostics.ess, 10_000))


def test_to_svar_drops_and_counts_what_is_not_admissible(var):
    drawn = jsvar.sample(var, SIGNS, draws=600, seed=0)._parameters
    drawn = {"coefficients": drawn.coefficients, "impact": drawn.impact}
    kept = np.arange(600) % 3 > 0
    svar = blocks.to_svar(var, {**drawn, "admissible": kept}, "monetary", chains=2)
    np.testing.assert_array_equal(svar.impact, drawn["impact"][kept])
    assert svar.diagnostics.acceptance_rate == pytest.approx(2 / 3)
    assert svar.diagnostics.ess <= 400
    assert blocks.to_svar(var, drawn, "monetary", chains=2).diagnostics.chains == 2
    with pytest.raises(IdentificationError, match="Lower the softness"):
        blocks.to_svar(var, {**drawn, "admissible": ~np.ones(600, bool)}, "monetary")


def test_float32_is_refused(var):
    point = var.posterior.mean
    with jax.enable_x64(False):
        for block in [
            lambda: blocks.minnesota(var),
            lambda: blocks.likelihood(var, point, COVARIANCE),
            lambda: blocks.rotation(3),
            lambda: blocks.restrict(var, SIGNS, point, COVARIANCE),
        ]:
            with pytest.raises(ArgumentError, match=r"float32.*numpyro.enable_x64\(\)"):
                block()
    with pytest.raises(ArgumentError, match="covariance is float32"):
        blocks.likelihood(var, point, COVARIANCE.astype("float32"))


def test_bad_arguments(data, var):
    point = var.posterior.mean
    for block, message in [
        (lambda: blocks.minnesota(jsvar.fit(data, 2)), r"prior=jsvar.Minnesota"),
        (lambda: blocks.minnesota(data), "result of jsvar.fit"),
        (lambda: blocks.minnesota(var, tightness=-1), "above 0"),
        (lambda: blocks.likelihood(var, point.T, COVARIANCE), r"shape \(7, 3\)"),
        (lambda: blocks.likelihood(var, point, COVARIANCE, dof=2), "above 2"),
        (lambda: blocks.likelihood(var, point, COVARIANCE, volatility=np.ones(9)), r"\(514,\)"),
        (lambda: blocks.restrict(var, SIGNS, point, COVARIANCE, softness=0), "softness"),
        (lambda: blocks.restrict(var, jsvar.Zero("a", "rate"), point, COVARIANCE), "a softness"),
        (lambda: blocks.restrict(var, jsvar.Recursive(), point, COVARIANCE), "with_posterior"),
    ]:
        with pytest.raises(jsvar.JsvarError, match=message):
            block()
