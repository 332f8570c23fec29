"""The model behind draws that were made elsewhere: reading it, checking it and asking it."""

from collections.abc import Callable
from dataclasses import fields

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar._checks import warn
from jsvar._numerics.linalg import log_volume
from jsvar._runtime import float64, map_rows
from jsvar.core.model import KINDS, Model
from jsvar.core.state import State
from jsvar.errors import ArgumentError, JsvarError
from jsvar.kernels import split_coefficients
from jsvar.models.external import Sites
from jsvar.models.volatility import DrawnErrors, VolatilityPath

_MOST_DRAWS = 1000  # behind a median path
_OWN_NAMES = {"coefficients", "coefs", "exog_coefs", "covariance", "impact", "irf"}


def read_model(
    sites: Sites, model: Model | None, path: VolatilityPath | None
) -> tuple[Model | None, dict[str, np.ndarray]]:
    """The draws' model, if it is not the fit's own, and their latent values by (chain, draw)."""
    if model is not None:
        _check_definition(model, path)
        return model, {name: sites.latent(name, dims) for name, dims in model.latent_dims.items()}
    if own := [name for name in ("volatility_mean", "date_scale", "filled") if name in sites]:
        raise ArgumentError(
            f"The draws hold {own[0]!r}, so they come from one of fit's own models, which this "
            "would misread. Keep such a result with svar.save, and bring it back with jsvar.load."
        )
    nobs, n = sites.design.targets.shape
    found = {
        "volatility": _positive(sites, "volatility", 0, (nobs,), (nobs, n)),
        "dof": _positive(sites, "dof", 2, ()),
    }
    if not (latent := {name: values for name, values in found.items() if values is not None}):
        return None, {}
    return DrawnErrors(*(path.start, path.decay, path.levels) if path else ()), latent


def _positive(sites: Sites, role: str, limit: int, *shapes: tuple[int, ...]) -> np.ndarray | None:
    """The site that plays this role. One that merely has its name may mean something else."""
    recorded = f"likelihood_{role}"
    name = recorded if recorded in sites and role not in sites.named else role
    if name not in sites:
        return None
    try:
        values = sites.read(name, *shapes).astype(float)
        if values.min() <= limit:
            raise ArgumentError(f"{role} must be above {limit}; a draw has {values.min():g}.")
    except JsvarError:
        if role in sites.named or name == recorded:
            raise
        warn(
            f"The draws hold {role!r}, but it is not above {limit} with the shape "
            f"{' or '.join(map(str, shapes))}, so results will not use it. To use it, record it in "
            "that form; if it means something else, rename it."
        )
        return None
    return values


def _check_definition(model: Model, path: VolatilityPath | None) -> None:
    if not isinstance(model, Model):
        raise ArgumentError(f"model must be an instance of a jsvar.core.Model; got {model!r}.")
    name = type(model).__name__
    if "kind" not in vars(type(model)):
        raise ArgumentError(f"{name} needs a `kind` of its own, by which saved results find it.")
    if KINDS[model.kind].__module__.startswith("jsvar.") and KINDS[model.kind] is not type(model):
        raise ArgumentError(f"The kind {model.kind!r} is taken. Give {name} another.")
    if extra := set(vars(model)) - {field.name for field in fields(model)}:
        raise ArgumentError(f"Make {name} a frozen dataclass, with {min(extra)!r} as a field.")
    if taken := _OWN_NAMES & set(model.latent_dims):
        raise ArgumentError(f"Results already use the name {min(taken)!r}. Rename it in {name}.")
    if path is not None:
        raise ArgumentError(
            f"{name} would take the place of the fit's Volatility. Fit without one, and put its "
            "path in the model's `scales`."
        )


@float64
def check_model(model: Model, states: State) -> None:
    """Refuse a user's model whose answers have the wrong shape, or depend on the rotation."""
    state, (nobs, n) = jax.device_put(states.take(0)), model.targets.shape
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    rotated, rows = state._replace(impact=state.impact @ rotation), np.arange(nobs)
    questions: dict[str, tuple[tuple, list[tuple[int, ...]]]] = {
        "lag_matrices": ((), [(model.lags, n, n)]),
        "long_run_multiplier": ((), [(n, n)]),
        "scales": ((rows,), [(nobs,), (nobs, n, n)]),
        "standardized_residuals": ((rows,), [(nobs, n)]),
    }
    for method, (arguments, shapes) in questions.items():
        name = f"{type(model).__name__}.{method}"
        ask = jax.jit(lambda model, state, m=method, a=arguments: getattr(model, m)(state, *a))
        try:
            first, second = ask(model, state), ask(model, rotated)
        except Exception as error:
            raise ArgumentError(
                f"{name} must work under jax.jit, and read only the latent values in latent_dims. "
                f"It raised {type(error).__name__}: {str(error).partition(chr(10))[0]}"
            ) from error
        if first is None and method == "scales":
            continue
        if np.shape(first) not in shapes or not np.isfinite(first).all():
            raise ArgumentError(
                f"{name} must give finite numbers of shape {' or '.join(map(str, shapes))}; got "
                f"shape {np.shape(first)}."
            )
        if (np.abs(first - second) > 1e-6 * np.abs(first).max()).any():
            raise ArgumentError(
                f"{name} changes when the shocks are rotated, but a reduced form must not. Let it "
                "depend on `state.impact @ state.impact.T` alone."
            )


@float64
def lag_matrices(model: Model, states: State) -> np.ndarray:
    """Of many states. Unless the model has its own, they are a view that compiles nothing."""
    if type(model).lag_matrices is Model.lag_matrices:
        return np.asarray(split_coefficients(states.coefficients, model.lags)[0])
    return map_rows(type(model).lag_matrices, model, states, size=64)


@float64
def typical_scales(model: Model, states: State) -> np.ndarray:
    """At each date, the median over draws of the residuals' overall scale."""
    return _median(_overall_scales, model, states)


@float64
def typical_deviations(model: Model, states: State) -> np.ndarray:
    """At each date, the median over draws of each residual's standard deviation."""
    return _median(_deviations, model, states)


def _median(function: Callable[[Model, State], Array], model: Model, states: State) -> np.ndarray:
    step = -(-len(states.impact) // _MOST_DRAWS)
    return np.median(map_rows(function, model, states.take(slice(None, None, step)), size=64), 0)


def _deviations(model: Model, state: State) -> Array:
    return jnp.linalg.norm(model.impacts(state, np.arange(len(model.targets))), axis=2)


@float64
def has_one_scale(model: Model, states: State) -> bool:
    """Whether the model's scales are numbers, and not matrices."""
    scales = jax.eval_shape(lambda m, s: m.scales(s, np.arange(1)), model, states.take(0))
    return scales is None or scales.ndim == 1


def _overall_scales(model: Model, state: State) -> Array:
    rows = np.arange(len(model.targets))
    if (scales := model.scales(state, rows)) is None:
        return jnp.ones(len(rows))
    if scales.ndim == 1:
        return scales
    spread = jnp.linalg.norm(state.impact, axis=1)  # so that units cost no digits
    return jnp.exp(jax.vmap(log_volume)(scales * jnp.outer(1 / spread, spread)[None]) / len(spread))
