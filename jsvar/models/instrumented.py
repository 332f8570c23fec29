"""A VAR's posterior with its instruments' equations beside it.

The instruments' loadings are latent values of each draw, so they travel with it as any others do.
These classes wrap a posterior, its source and its chart to add them, and no sampler knows of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.arrays import Held
from jsvar._numerics.linalg import inverse
from jsvar.core.charts import Chart, Point, ResponseChart
from jsvar.core.draw import Draw
from jsvar.core.sources import Normals, Source
from jsvar.core.state import Latent, State
from jsvar.core.tickets import ATTEMPT_BITS, Stream, Table
from jsvar.kernels import NormalInverseWishart
from jsvar.models.instruments import Instruments
from jsvar.models.loadings import Loadings, LoadingsPosterior
from jsvar.models.posteriors import Posterior, with_fewer_dof

SLOPES, NOISE_ROOT = "instrument_slopes", "instrument_noise_root"


def covariances(latent: Latent, impact: Held) -> tuple[Held, Held]:
    """The part of the instruments' covariance that the n shocks explain, and the whole."""
    on_shocks = latent[SLOPES] @ impact
    explained = on_shocks @ on_shocks.mT
    return explained, explained + latent[NOISE_ROOT] @ latent[NOISE_ROOT].mT


def correlations(draw: Draw) -> Float[Array, "instruments k"]:
    """Of each instrument with each of the draw's shocks."""
    return draw.latent[SLOPES] @ draw.impact / draw.latent["_instrument_std"]


def with_loadings(state: State, loadings: Loadings) -> State:
    latent = {SLOPES: loadings.slopes, NOISE_ROOT: loadings.noise_root}
    deviations = covariances(latent, state.impact)[1].diagonal()[:, None] ** 0.5
    scratch = {"_instrument_std": deviations, "_loadings_log_weight": loadings.log_weight}
    return state._replace(latent=state.latent | latent | scratch)


@dataclass(frozen=True)
class _StructuralLoadings:
    """The VAR's chart, and the coefficients of the instruments' structural equations."""

    inner: Chart

    def point(self, state: State) -> Point:
        own = inverse(state.latent[NOISE_ROOT])
        return self.inner.point(state) | {"own": own, "variables": own @ state.latent[SLOPES]}

    def state(self, point: Point, near: State) -> State:
        state, noise_root = self.inner.state(point, near), inverse(point["own"])
        latent = {SLOPES: noise_root @ point["variables"], NOISE_ROOT: noise_root}
        return state._replace(latent=state.latent | latent)


@dataclass(frozen=True)
class _LoadingResponses:
    """The VAR's chart, and the instruments' responses on impact."""

    inner: Chart

    def point(self, state: State) -> Point:
        own, responses = state.latent[NOISE_ROOT], state.latent[SLOPES] @ state.impact
        return self.inner.point(state) | {"own": own, "instruments": responses}

    def state(self, point: Point, near: State) -> State:
        state = self.inner.state(point, near)
        latent = {SLOPES: point["instruments"] @ inverse(state.impact), NOISE_ROOT: point["own"]}
        return state._replace(latent=state.latent | latent)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _WithLoadings(Source):
    inner: Source
    loadings: LoadingsPosterior

    @property
    def chart(self) -> Chart:  # type: ignore[override]
        in_responses = self.inner.chart == ResponseChart()
        return (_LoadingResponses if in_responses else _StructuralLoadings)(self.inner.chart)

    def tables(self, ticket: Held, rows: int) -> tuple[Table, ...]:
        own = Table(ticket >> ATTEMPT_BITS, Stream.LATENT, self.loadings.noise_shape)
        return *self.inner.tables(ticket, rows), own

    def for_ticket(self, normals: Normals, ticket: Held) -> Normals:
        return *self.inner.for_ticket(normals[:-1], ticket), normals[-1]

    def draw(self, normals: Normals) -> State:
        state = self.inner.draw(normals[:-1])
        return with_loadings(state, self.loadings.draw(normals[-1], state.impact))

    def log_weight(self, state: State) -> Array:
        return self.inner.log_weight(state) + state.latent["_loadings_log_weight"]


@dataclass(frozen=True, eq=False)
class InstrumentedPosterior(Posterior):
    inner: Posterior
    instruments: Instruments
    regression: NormalInverseWishart
    """The posterior of their slopes on the residuals, with a column for each instrumented shock."""

    @property
    def mean_coefficients(self) -> np.ndarray:
        return self.inner.mean_coefficients

    @property
    def mean_covariance(self) -> np.ndarray:
        return self.inner.mean_covariance

    def source(self, *, weighted: bool, in_turn: int | None) -> Source:
        loadings = self.instruments.loadings(self.regression, weighted=weighted)
        return _WithLoadings(self.inner.source(weighted=weighted, in_turn=in_turn), loadings)

    def flat_in_responses(self, lags: int, others: int = 0) -> Posterior:
        n, k = self.regression.mean.shape
        lost = k * (2 * self.instruments.lags + 1) + n * (lags + 1)
        inner = self.inner.flat_in_responses(lags, others + k)
        return replace(self, inner=inner, regression=with_fewer_dof(self.regression, lost))

    def at_estimate(self, state: State) -> State:
        loadings = self.instruments.loadings(self.regression, weighted=False)
        return with_loadings(self.inner.at_estimate(state), loadings.estimate(state.impact))

    def report(self, states: State, shocks: Sequence[str], ess: float) -> dict[str, object]:
        """With each draw's correlations, and its smallest eigenvalue of explained over total."""
        explained, total = covariances(states.latent, states.impact)
        root = np.linalg.inv(np.linalg.cholesky(total))
        reliability = np.linalg.eigvalsh(root @ explained @ root.mT)[:, 0]
        named = Draw(states.impact[None, ..., : len(shocks)], latent=states.latent)
        names, count = list(self.instruments.names), total.shape[-1]
        if len(names) > count:
            names = [f"combination {number + 1}" for number in range(count)]
        labels = {"draw": np.arange(len(total)), "instrument": names, "shock": list(shocks)}
        labelled = self.instruments.var._labelled
        return {
            **self.inner.report(states, shocks, ess),
            **self.instruments.report(),
            "reliability": labelled(reliability, "reliability", "draw", **labels),
            "instrument_correlation": labelled(
                correlations(named), "instrument_correlation", *labels, **labels
            ),
        }
