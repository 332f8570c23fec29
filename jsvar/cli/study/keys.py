"""Checking a study's tables against the signatures they feed, and saying where a mistake is."""

import inspect
import json
import re
import types
import typing
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

from jsvar import _limits
from jsvar._checks import position
from jsvar.errors import ArgumentError, JsvarError

Value: TypeAlias = Any
"""Whatever a TOML file holds at some key. Its type is known only once it has been checked."""

_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    list: "a list",
    dict: "a table",
}
_LARGEST = {
    **dict.fromkeys(["lags", "max_lags", "periods", "average"], _limits.STUDY_LAGS),
    **dict.fromkeys(["horizon", "horizons", "forecast", "quarters"], _limits.STUDY_HORIZON),
    # The verbs would refuse these too, but only when their turn came.
    **dict.fromkeys(["draws", "candidates", "proposals"], _limits.DRAWS),
    **dict.fromkeys(["rotations", "max_rotations"], _limits.ROTATIONS),
    "rounds": _limits.ROUNDS,
    "starts": _limits.STARTS,
    "seed": 2**32 - 1,
}
_LONGEST_NAME = 200


class StudyError(ArgumentError):
    """A mistake whose message already starts with its key."""


@contextmanager
def at(key: str, *also: type[Exception]) -> Iterator[None]:
    """Put `key` in front of any refusal, and of the exceptions in `also`."""
    try:
        yield
    except StudyError:
        raise
    except (JsvarError, *also) as error:  # type: ignore[misc]
        message = (
            error if isinstance(error, JsvarError) else f"A value has the wrong form ({error})."
        )
        raise StudyError(f"{key}: {message}") from error


def as_key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else as_text(name)


def as_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def inside(key: str, name: str) -> str:
    return f"{key}.{as_key(name)}" if key else as_key(name)


def typed(value: Value, key: str, *kinds: type) -> Value:
    if type(value) not in kinds and not (type(value) is int and float in kinds):
        expected = " or ".join(_WORDS[kind] for kind in kinds)
        raise StudyError(f"{key}: Expected {expected}; got {value!r:.60}.")
    return value


def label(value: Value, key: str) -> str:
    """A name that can be shown: any script or symbol, but on one line."""
    if not 0 < len(typed(value, key, str)) <= _LONGEST_NAME or re.search(
        "[\0-\x1f\x7f\ufffe\uffff]", value
    ):
        raise StudyError(f"{key}: Use 1 to {_LONGEST_NAME} characters, on one line.")
    return value


def one_of(value: Value, key: str, known: Collection[str], what: str) -> str:
    with at(key):
        return list(known)[position(value, list(known), what)]


def table(value: Value, key: str, known: Collection[str], required: Collection[str] = ()) -> dict:
    for name, entry in typed(value, key, dict).items():
        one_of(name, inside(key, name), known, "key")
        within_limit(name, entry, inside(key, name))
    for name in required:
        if name not in value:
            raise StudyError(f"{inside(key, name)}: This key is required, and is missing.")
    return dict(value)


def within_limit(name: str, value: Value, key: str) -> None:
    for number in value if isinstance(value, list) else [value]:
        if name in _LARGEST and type(number) is int:
            with at(key):
                _limits.require_at_most(number, _LARGEST[name], "Too large", "Use a smaller one.")


def listed(value: Value, key: str) -> list[Value]:
    """One name, or a list that is not empty."""
    if not (found := [value] if isinstance(typed(value, key, str, list), str) else value):
        raise StudyError(f"{key}: The list is empty. Give at least one.")
    return found


def entries(value: Value, key: str) -> list[tuple[Value, str]]:
    """One table or a list of them, each with its key. People count from 1."""
    if isinstance(typed(value, key, list, dict), dict):
        return [(value, key)]
    if not value:
        raise StudyError(f"{key}: The list is empty. Give at least one.")
    return [(entry, f"{key}[{number}]") for number, entry in enumerate(value, 1)]


def arguments(
    function: Callable,
    value: Value,
    key: str,
    *,
    without: Collection[str] = (),
    extra: Collection[str] = (),
    defaults: Mapping[str, Value] | None = None,
) -> dict[str, Value]:
    """A table whose keys are the parameters of `function`, less `without` and with `extra`."""
    every = inspect.signature(function, eval_str=True).parameters
    parameters = {name: p for name, p in every.items() if name not in without}
    given = {n: v for n, v in (defaults or {}).items() if n in parameters} | typed(value, key, dict)
    required = [name for name, p in parameters.items() if p.default is p.empty]
    given = table(given, key, [*parameters, *extra], required)
    for name, parameter in parameters.items():
        hint = parameter.annotation
        options = typing.get_args(hint) if isinstance(hint, types.UnionType) else (hint,)
        kinds = [kind for kind in options if kind is not type(None)]
        if name in given and name not in extra and all(kind in _WORDS for kind in kinds):
            typed(given[name], inside(key, name), *kinds)
    return given


def built(function: Callable, key: str, given: Mapping[str, Value]) -> Value:
    with at(key, TypeError, ValueError, LookupError, AttributeError, OverflowError):
        return function(**given)
