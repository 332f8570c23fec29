"""Dataclass fields that say what JAX should make of them."""

import dataclasses
from typing import Any


def static(**options: Any) -> Any:
    """A dataclass field that is part of a pytree's structure: changing it recompiles."""
    return dataclasses.field(metadata={"static": True}, **options)


def traced() -> Any:
    """A required field that is a pytree's data. After a `static` one, mypy needs this spelt out."""
    return dataclasses.field()
