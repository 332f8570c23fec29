"""Pure JAX building blocks: arrays in, arrays out, one draw at a time.

Every kernel works under `jit`, `vmap` and `grad` and follows its input's dtype. The model is

    y_t = c + sum_l A_l y_(t-l) + P e_t,    e_t ~ N(0, I)

with `coefs[l - 1] = A_l` and `impact = P`: rows respond, columns are shocks. JAX computes in
float32 unless you switch on `jax_enable_x64`, which a VAR in levels needs.
"""

from jsvar._numerics.settings import warn_if_miscompiling
from jsvar.kernels.decompositions import (
    historical_decomposition,
    structural_shocks,
    variance_decomposition,
)
from jsvar.kernels.dynamics import impulse_responses, long_run_responses, simulate
from jsvar.kernels.regression import lagged_regressors, ols, split_coefficients
from jsvar.kernels.rotations import givens, givens_angles, haar
from jsvar.kernels.wishart import NormalInverseWishart, normal_inverse_wishart

__all__ = [
    "NormalInverseWishart",
    "givens",
    "givens_angles",
    "haar",
    "historical_decomposition",
    "impulse_responses",
    "lagged_regressors",
    "long_run_responses",
    "normal_inverse_wishart",
    "ols",
    "simulate",
    "split_coefficients",
    "structural_shocks",
    "variance_decomposition",
]

warn_if_miscompiling()  # here, since every use of JAX in jsvar imports the kernels
