import itertools
import threading
import tracemalloc
from contextlib import closing

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jsvar
from jsvar import _runtime
from jsvar._numerics.linalg import inverse

TRACES = []


def affine(shared, row, power):
    TRACES.append(power)
    return {"value": shared * row["x"] ** power, "label": row["label"] + 1}


def invert(_, matrix, method):
    return method(matrix)


def inverse_in_a_loop(matrix):
    def once(_, value):
        return jax.lax.cond(value[0, 0] > -9, jnp.linalg.inv, lambda same: same, value)

    return jax.lax.fori_loop(0, 1, once, matrix)


@pytest.mark.parametrize("parallel", [True, False])
def test_any_number_of_rows_is_padded_into_one_program(x64, parallel):
    traces = []
    for count in (1, 7, 8, 9, 61):
        rows = {"x": np.arange(2.0 * count).reshape(count, 2) / 3, "label": np.arange(count)}
        found = _runtime.map_rows(affine, 1.5 * count, rows, 2, size=8, parallel=parallel)
        assert type(found["value"]) is np.ndarray
        assert_allclose(found["value"], 1.5 * count * rows["x"] ** 2, rtol=1e-15)
        assert_array_equal(found["label"], rows["label"] + 1)
        traces.append(len(TRACES))
    assert len(set(traces)) == 1


@pytest.mark.parametrize(
    ("method", "one_at_a_time"),
    [(jnp.linalg.inv, True), (inverse_in_a_loop, True), (inverse, False)],
)
def test_lapack_is_never_batched(x64, batched_lapack, method, one_at_a_time):
    matrices = np.random.default_rng(0).normal(size=(40, 3, 3)) + 4 * np.eye(3)
    assert bool(batched_lapack(jax.vmap(method), matrices)) == one_at_a_time
    batch = jax.jit(_runtime.batches._call_batch, static_argnums=(0, 1))
    program = batch.lower(invert, (method,), None, matrices[:16]).as_text()
    calls = [line for line in program.splitlines() if "@lapack" in line]
    assert bool(calls) == one_at_a_time
    assert not any("16x3x3" in call for call in calls)
    found = _runtime.map_rows(invert, None, matrices, method, size=16)
    assert_allclose(found, np.linalg.inv(matrices), atol=1e-13)


@pytest.mark.parametrize(
    "name", ["cholesky", "eigh", "eigvals", "inv", "pinv", "qr", "slogdet", "svd"]
)
def test_each_factorisation_is_recognised(name):
    assert _runtime.batches._calls_lapack(jax.make_jaxpr(getattr(jnp.linalg, name))(np.eye(5)))


def test_workers_keep_order_and_use_float64_without_leaking_it():
    results = _runtime.in_parallel(lambda task: (task, jax.config.jax_enable_x64), range(30))
    assert list(results) == [(task, True) for task in range(30)]
    assert not jax.config.jax_enable_x64


def test_closing_stops_an_endless_stream_of_tasks():
    tasks = itertools.count()
    with closing(_runtime.in_parallel(lambda _: threading.get_ident(), tasks)) as results:
        assert next(results) != threading.get_ident()
    assert next(tasks) <= _runtime.parallel.thread_count() + 1


def test_a_failure_in_a_worker_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(_runtime.in_parallel(lambda task: 1 / task, [2, 1, 0, 3]))


def test_batches_are_powers_of_two_that_shrink_as_rows_grow():
    sizes = [_runtime.batch_size(floats) for floats in (0, 100, 10_000, 10**9)]
    assert sizes == sorted(set(sizes), reverse=True)
    assert all(size.bit_count() == 1 for size in sizes)


def test_devices_are_checked():
    assert _runtime.check_devices(jax.devices()[0]) == jax.devices()[:1]
    for devices in ([], "cpu", 2):
        with pytest.raises(jsvar.ArgumentError, match="jax.devices"):
            _runtime.check_devices(devices)


def test_memory_is_refused_with_both_sizes(monkeypatch):
    monkeypatch.setattr(_runtime.memory, "available_memory", lambda: 2 * 10**9)
    _runtime.require_memory(25 * 10**7, "This", "Ask for less.")
    with pytest.raises(jsvar.ResourceError, match=r"This would take 8.0 GB.* 2.0 GB.*Ask for less"):
        _runtime.require_memory(10**9, "This", "Ask for less.")


def test_an_impossible_sample_is_refused_before_anything_is_allocated():
    var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12)
    tracemalloc.start()
    try:
        with pytest.raises(jsvar.ResourceError, match=r"1,000,000,000,000 draws.*GB"):
            jsvar.sample(var, jsvar.Recursive(), draws=10**12, seed=0)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()
