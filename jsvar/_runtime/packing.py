"""Nests of arrays as bytes, for checkpoints and for other processes. Unpacking runs no code."""

import io
import json
from importlib import import_module

import numpy as np

from jsvar._numerics.arrays import PyTree


def pack(nest: PyTree) -> bytes:
    """Tuples, lists, dicts and our own named tuples of arrays, numbers and None."""
    arrays: list[np.ndarray] = []

    def outline(node: PyTree) -> object:
        if isinstance(node, dict):
            return {"dict": {key: outline(value) for key, value in node.items()}}
        if isinstance(node, tuple | list):
            kind = type(node)
            return {"type": [kind.__module__, kind.__name__], "items": list(map(outline, node))}
        if node is None or type(node) in (bool, int, float, str):
            return node
        arrays.append(np.asarray(node))
        return {"array": len(arrays) - 1}

    buffer = io.BytesIO()
    buffer.write(json.dumps([outline(nest), len(arrays)]).encode() + b"\n")
    for array in arrays:
        np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(data: bytes) -> PyTree:
    buffer = io.BytesIO(data)
    outline, count = json.loads(buffer.readline())
    arrays = [np.load(buffer, allow_pickle=False) for _ in range(count)]

    def rebuild(node: object) -> PyTree:
        if not isinstance(node, dict):
            return node
        if "array" in node:
            return arrays[node["array"]]
        if "dict" in node:
            return {key: rebuild(value) for key, value in node["dict"].items()}
        (module, name), items = node["type"], list(map(rebuild, node["items"]))
        if module.startswith("jsvar."):
            return tuple.__new__(getattr(import_module(module), name), items)
        return items if name == "list" else tuple(items)

    return rebuild(outline)
