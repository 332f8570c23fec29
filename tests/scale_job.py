"""One job of each kind, run as a program by test_scale.py on different hardware layouts."""

import argparse
import os
from collections import defaultdict

import jax
import numpy as np

import jsvar
from jsvar._runtime import batches, cluster

parser = argparse.ArgumentParser()
parser.add_argument("output")
parser.add_argument("--rank", type=int)
parser.add_argument("--port")
parser.add_argument("--checkpoints")
parser.add_argument("--die-after-swaps", type=int)
parser.add_argument("--spare", type=int, default=0, help="leading devices that must stay idle")
options = parser.parse_args()

if options.rank is not None:
    address = f"127.0.0.1:{options.port}"
    jax.distributed.initialize(
        address,
        num_processes=2,
        process_id=options.rank,
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
        heartbeat_timeout_seconds=20,
        shutdown_timeout_seconds=20,
    )

if options.die_after_swaps:
    swap, swaps = cluster.swap, iter(range(options.die_after_swaps))
    cluster.swap = lambda nest: os._exit(9) if next(swaps, None) is None else swap(nest)

var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
signs = [jsvar.Sign("m", "rate", "+", range(2)), jsvar.Sign("m", "prices", "-", range(2))]
match = jsvar.Match("m", "output", [-0.09, -0.14], average=3, normalize=("rate", 0.25))
shared = {"seed": 3, "devices": jax.devices()[options.spare :], "progress": False}
call, used = batches._call_batch, defaultdict(set)


def recording(function, *arguments):
    results = call(function, *arguments)
    used[function.__name__].update(*(part.devices() for part in jax.tree.leaves(results)))
    return results


batches._call_batch = recording
with jsvar.checkpoints(options.checkpoints):
    sampled = jsvar.sample(var, signs, draws=50_000, **shared)
    replicated = jsvar.bootstrap(var, jsvar.Recursive(), draws=300, **shared)
    bounds = jsvar.robust_bounds(var, signs, horizon=2, draws=20, **shared)
    aimed = jsvar.sample(var, [signs[0], match], draws=200, **shared)
    chained = jsvar.sample(
        var, [*signs, jsvar.Zero("m", "output")], draws=100, method="slice", **shared
    )

own = set(shared["devices"]) & set(jax.local_devices())
assert set.union(*used.values()) == own, used
for step in ("_passes", "_scored", "_weigh", "_iterations", "build", "_replicate_group"):
    assert used[step] == own or options.rank is not None, (step, used[step])
np.savez(
    options.output,
    impact=sampled.impact,
    coefs=sampled.coefs,
    replicated=replicated.coefs,
    lower=bounds.lower,
    aimed=aimed.impact,
    chained=chained.impact,
)
