"""Fitting the models that need the combined Gibbs sampler: checks, the run, and its results."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jsvar._checks import quoted
from jsvar._runtime import require_memory
from jsvar.errors import ArgumentError, DataError
from jsvar.kernels import split_coefficients
from jsvar.models.chains import Run, run_chains
from jsvar.models.draws import from_chains
from jsvar.models.model import ReducedForm
from jsvar.models.priors import Minnesota
from jsvar.models.sampler.assembly import Sampler
from jsvar.models.stochastic import FilledData, StochasticErrors

Chains = dict[str, np.ndarray]
"""Arrays laid out (chain, draw, ...)."""

# Passes over the blocks for each draw that is kept, so that the default run is long enough.
_PASSES = {None: 1, "common": 3, "triangular": 4, "full": 6}
_PASSES_WITH_GAPS = 3
_MOST_WATCHED = 400  # entries of a latent path, evenly spaced, whose mixing is checked
_HYPERPARAMETERS = ("dof", "outlier_probability", "volatility_persistence", "volatility_innovation")


def simulated(sampler: Sampler, stable: bool, random: np.random.Generator, run: Run) -> ReducedForm:
    _check(sampler)
    design, keep = sampler.design, _entries(sampler)
    first = sampler.start(np.random.default_rng(0))
    floats = 4 * run.chains * run.length * sum(first[name].size for name in keep)
    require_memory(floats, f"{run.chains * run.length:,} draws and their paths", "Use fewer draws.")
    run = run._replace(passes=max(_PASSES[sampler.kind], _PASSES_WITH_GAPS * bool(design.gaps)))
    found = dict(
        zip(keep, run_chains(sampler.blocks(), sampler.start, random, run, keep), strict=True)
    )
    if not all(np.isfinite(values).all() for values in found.values()):
        raise DataError(
            "The sampler broke down, as it can if a variable is fitted exactly for a long stretch. "
            "Look for one that stands still or copies another, or use a tighter prior."
        )
    coefficients, root, latent = _in_own_units(sampler, found)
    covariance = root @ root.mT
    posterior, report = from_chains(
        coefficients, covariance, *_watched(latent), remedy="Raise draws and warmup."
    )
    joined = {name: x.reshape(-1, *x.shape[2:]) for name, x in latent.items()}
    model = StochasticErrors()
    if design.gaps is not None:
        model = FilledData(cells=np.flatnonzero(design.gaps.table("unknown")))
    stable = stable or sampler.intervals is not None  # or else the means are not the long run's
    table = _hyperparameters(sampler, joined)
    return ReducedForm(design, posterior, stable, sampler.prior, None, table, report, joined, model)


def _check(sampler: Sampler) -> None:
    design, prior = sampler.design, sampler.prior
    design.require_any_rows()
    dummies = [n for n in ("sum_of_coefficients", "single_unit_root") if getattr(prior, n, None)]
    if sampler.intervals is not None and list(design.exog) != ["const"]:
        raise ArgumentError(
            "steady_state is a prior on constant long-run means. Use trend='c', with no exog."
        )
    if sampler.intervals is not None and dummies:
        raise ArgumentError(
            f"{quoted(dummies)} pulls towards a unit root, and so away from any steady_state. "
            "Drop one of them."
        )
    if sampler.kind in ("full", "triangular") and (
        dummies or not isinstance(prior, Minnesota | None)
    ):
        raise ArgumentError(
            f"With kind={sampler.kind!r} there is no one covariance for "
            f"{quoted(dummies) or 'this prior'} to be stated in. Use a plain jsvar.Minnesota(), "
            "or kind='common'."
        )
    if prior is None:
        design.require_full_rank()
    design.require_variation()
    if learned := sampler.regression.learned:
        raise ArgumentError(
            f"This model's marginal likelihood has no closed form, so {quoted(learned)} cannot be "
            "learned. Give a number, such as one in the `hyperparameters` of a plain fit."
        )
    if prior is not None and not sampler.regression.prior.proper:
        raise ArgumentError("This model needs a proper prior, or prior=None. Make it proper.")


def _entries(sampler: Sampler) -> tuple[str, ...]:
    wanted = {
        ("coefficients", "root"): True,
        ("mean",): sampler.intervals is not None,
        ("tails", "dof"): sampler.errors is not None,
        ("outliers", "outlier_probability"): sampler.has_outliers,
        ("log_variances", "persistence", "innovation"): sampler.kind is not None,
        ("data",): sampler.design.gaps is not None,
    }
    return tuple(name for names, is_used in wanted.items() if is_used for name in names)


def _in_own_units(sampler: Sampler, found: Chains) -> tuple[np.ndarray, np.ndarray, Chains]:
    """The coefficients, the covariance's root at the average log variance, and latent values."""
    units, latent = sampler.units, {}
    coefficients = found["coefficients"] * units / sampler.column_units[:, None]
    root = units[:, None] * found["root"]
    if "mean" in found:
        latent["steady_state"] = mean = found["mean"] * units
        coefs, _ = split_coefficients(coefficients, sampler.design.lags)
        constant = mean - (coefs.sum(axis=2) @ mean[..., None])[..., 0]
        coefficients = np.concatenate([coefficients, constant[:, :, None]], axis=2)
    if "dof" in found or "outliers" in found:
        excess = found["dof"] / (found["dof"] - 2) if "dof" in found else np.ones(root.shape[:2])
        root = root * np.sqrt(excess)[..., None, None]
        variances = found.get("tails", 1) * found.get("outliers", 1) / excess[..., None]
        latent["date_scale"] = np.sqrt(variances)
        latent |= {name: found[name] for name in ("dof", "outlier_probability") if name in found}
    if "log_variances" in found:
        average = found["log_variances"].mean(axis=2, keepdims=True)
        root = root * np.exp(average / 2)
        own = {
            "volatility": np.exp((found["log_variances"] - average) / 2),
            "volatility_mean": -average[:, :, 0],
            "volatility_persistence": found["persistence"],
            "volatility_innovation": np.sqrt(found["innovation"]),
        }
        if sampler.kind == "common":
            latent |= {name: values[..., 0] for name, values in own.items()}
        else:
            latent |= own | {"volatility_impact": root}
    if (gaps := sampler.design.gaps) is not None:
        latent["filled"] = (found["data"] * units)[:, :, gaps.table("unknown")]
    return coefficients, root, latent


def _watched(latent: Chains) -> list[np.ndarray]:
    """The latent values whose mixing matters."""
    if "volatility_impact" in latent:
        # Chains may number the shocks differently, and still agree on the residuals' variances.
        variances = latent["volatility"] ** 2 @ (latent["volatility_impact"] ** 2).mT
        latent = {k: v for k, v in latent.items() if "volatility" not in k} | {"": variances}
    flat = [values.reshape(*values.shape[:2], -1) for values in latent.values()]
    return [x[..., :: max(1, x.shape[2] // _MOST_WATCHED)] for x in flat]


def _hyperparameters(sampler: Sampler, latent: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The prior's, and those of the scales that are one number for each draw."""
    drawn = {k: latent[k] for k in _HYPERPARAMETERS if k in latent and latent[k].ndim == 1}
    fixed = {k: v for k, v in sampler.regression.settings.items() if v is not None}
    return pd.DataFrame(fixed | drawn, None if drawn else [0], dtype=float)
