"""Building blocks for your own NumPyro model of a VAR. They need `numpyro.enable_x64()`.

    var = jsvar.fit(data, lags=12, prior=jsvar.Minnesota())

    def model():
        coefficients, covariance = jsvar.numpyro.minnesota(var)
        dof = numpyro.sample("dof", dist.Uniform(2, 50))
        jsvar.numpyro.likelihood(var, coefficients, covariance, dof=dof)

The draws come back through `var.with_posterior(mcmc)`, or through `to_svar` if the model also
identifies the shocks.
"""

from jsvar.numpyro._factors import likelihood, residuals, restrict
from jsvar.numpyro._results import to_svar
from jsvar.numpyro._sites import impact, minnesota, rotation

__all__ = ["impact", "likelihood", "minnesota", "residuals", "restrict", "rotation", "to_svar"]
