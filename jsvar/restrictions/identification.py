"""A user's list of restrictions, checked and bound to one model."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jsvar._checks import quoted, warn
from jsvar.core.conditions import Condition, Kind, PointRule
from jsvar.core.draw import Needs
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.models.instruments import Instruments
from jsvar.models.model import ReducedForm, checked_var
from jsvar.models.posteriors import Posterior
from jsvar.restrictions.base import Context, Restriction
from jsvar.restrictions.sign_table import sign_restrictions

Restrictions: TypeAlias = Restriction | Iterable[Restriction] | pd.DataFrame
"""One restriction, a list of them, or a table of signs."""

RESERVED_NAMES = ("other", "baseline")
_ONE_SLIP = 0.83  # the likeness of two words of six letters that differ in one


@dataclass(frozen=True, eq=False)
class Identification:
    """Everything a method needs to know about the restrictions."""

    var: ReducedForm
    restrictions: tuple[Restriction, ...]
    shocks: tuple[str, ...]
    conditions: tuple[Condition, ...]
    owners: tuple[Restriction, ...]
    """The restriction behind each condition, for messages."""
    rule: PointRule | None
    instruments: Instruments | None = None
    instrumented: int = 0
    """How many shocks the instruments identify."""

    @classmethod
    def of(cls, var: object, restrictions: object) -> "Identification":
        var, listed = checked_var(var), as_restrictions(restrictions)
        shocks = _shock_names(listed, var)
        check_shock_names(shocks, var)
        _warn_misspelt(shocks, var)
        instruments, instrumented = _only_instruments(listed, var)
        one_each = instruments is not None and len(instruments.names) == instrumented
        context = Context(var, shocks, instruments.names if instruments and one_each else ())
        bound = [(part, owner) for owner in listed for part in _bound(owner, context)]
        rules = [(part, owner) for part, owner in bound if isinstance(part, PointRule)]
        conditions = _without_repeated_zeros([b for b in bound if isinstance(b[0], Condition)])
        _check_contradictions(conditions)
        rule = _only_rule(rules, conditions)
        parts, owners = zip(*conditions, strict=True) if conditions else ((), ())
        identified = cls(var, listed, shocks, parts, owners, rule, instruments, instrumented)
        for restriction in listed:
            restriction._check_among(identified)
        return identified

    @property
    def stable(self) -> bool:
        """Whether only stable draws count: by the fit's prior, or since the long run is read.

        The responses of an explosive draw have no sum, so it cannot meet a restriction on one.
        """
        needs = [part.needs for part in (*self.conditions, self.rule) if part is not None]
        return self.var.stable or Needs.union(needs).long_run

    @cached_property
    def posterior(self) -> Posterior:
        """Of the reduced form, and of any parameters that the restrictions add to it."""
        posterior = self.var._posterior
        for restriction in self.restrictions:
            posterior = restriction._extend(posterior, self)
        return posterior

    def settled(self, like: "Identification | None" = None) -> "Identification":
        """With every convention for a shock's sign decided, as methods that draw need it."""
        identified = self
        for restriction in self.restrictions:
            identified = restriction._settle(identified, like)
        return identified

    def of_kind(self, kind: Kind) -> tuple[Condition, ...]:
        return tuple(condition for condition in self.conditions if condition.kind == kind)

    def owners_of_kind(self, kind: Kind) -> tuple[Restriction, ...]:
        return tuple(o for o, c in zip(self.owners, self.conditions, strict=True) if c.kind == kind)

    def review(self, svar: Any) -> None:
        """Let each restriction look over the draws that were made under it."""
        for restriction in self.restrictions:
            pairs = zip(self.owners, self.conditions, strict=True)
            restriction._review(svar, [part for owner, part in pairs if owner is restriction])

    def zero_counts(self) -> list[int]:
        counts = [0] * len(self.var.variables)
        for condition in self.of_kind("zero"):
            counts[condition.shocks[0]] += len(condition.parameters)
        return counts

    def drawing_order(self) -> tuple[int, ...]:
        """All n shocks, those with the most zeros first: the order that leaves most room."""
        counts, n = self.zero_counts(), len(self.var.variables)
        order = sorted(range(len(counts)), key=lambda shock: -counts[shock])
        labels = [*map(repr, self.shocks), *["an unnamed shock"] * (n - len(self.shocks))]
        for earlier, shock in enumerate(order):
            if counts[shock] > n - 1 - earlier:
                tally = ", ".join(f"{labels[s]} has {counts[s]}" for s in order if counts[s])
                raise IdentificationError(
                    f"Too many zeros for any ordering of the shocks: {tally}. With {n} variables "
                    f"the most restricted shock can have {n - 1}, the next {max(n - 2, 0)}, and "
                    f"so on, which leaves {n - 1 - earlier} for {labels[shock]}. Drop some."
                )
        return tuple(order)


def as_restrictions(restrictions: object) -> tuple[Restriction, ...]:
    if isinstance(restrictions, pd.DataFrame):
        return tuple(sign_restrictions(restrictions))
    listed = tuple(restrictions) if isinstance(restrictions, Iterable) else (restrictions,)
    for item in listed:
        if isinstance(item, type) and issubclass(item, Restriction):
            name = item.__name__
            raise ArgumentError(f"Got the class {name}; call it: jsvar.{name}(...).")
    if not listed or not all(isinstance(item, Restriction) for item in listed):
        raise ArgumentError(
            "Give a restriction, such as jsvar.Recursive() or jsvar.Sign('monetary', 'rate', '+'), "
            f"or a flat list of them; got {restrictions!r}."
        )
    return listed


def _bound(restriction: Restriction, context: Context) -> Sequence[Condition | PointRule]:
    """Its conditions. Those of a restriction from outside jsvar are checked first."""
    parts = restriction.bind(context)
    if type(restriction).bind.__module__.startswith("jsvar."):
        return parts
    if not isinstance(parts, Sequence) or not parts:
        raise ArgumentError(f"{type(restriction).__name__}.bind must return a list of Condition.")
    from jsvar.restrictions.declarations import verified  # which loads rarely used parts of JAX

    return [verified(part, restriction, context) for part in parts]


def _shock_names(restrictions: Sequence[Restriction], var: ReducedForm) -> tuple[str, ...]:
    """In the order first named, but a scheme's shocks come first, in the order of its columns."""
    schemes_first = sorted(restrictions, key=lambda restriction: not restriction._is_scheme)
    named = [restriction.shock_names(var.variables) for restriction in schemes_first]
    shocks = tuple(dict.fromkeys(itertools.chain(*named)))
    if schemes_first[0]._is_scheme and (extra := shocks[len(named[0]) :]):
        raise IdentificationError(
            f"{schemes_first[0]} fixes the shocks {quoted(named[0])}, so other restrictions cannot "
            f"add {quoted(extra)}. Use one scheme, and its shock names."
        )
    return shocks


def check_shock_names(shocks: tuple[str, ...], var: ReducedForm) -> None:
    if len(shocks) > len(var.variables):
        raise IdentificationError(
            f"{len(var.variables)} variables have only {len(var.variables)} shocks, but the "
            f"restrictions name {len(shocks)}: {quoted(shocks)}. Is one misspelt?"
        )
    if reserved := [name for name in shocks if name in RESERVED_NAMES]:
        raise ArgumentError(
            f"Decompositions use {quoted(reserved)} for what the named shocks leave. "
            "Give the shock, or the variable it is named after, another name."
        )


def _warn_misspelt(shocks: tuple[str, ...], var: ReducedForm) -> None:
    """Any name makes a new shock, so a slip of the keyboard would silently change the model."""
    for first, second in itertools.combinations(shocks, 2):
        if not {first, second} <= set(var.variables) and _look_alike(first, second):
            warn(
                f"The shocks {first!r} and {second!r} are identified separately. If they are one "
                "shock, spell them alike; if not, give them names that differ more."
            )


def _look_alike(*names: str) -> bool:
    """Alike but for case, spacing or one slip in a long word. "news 1" and "news 2" are not."""
    first, second = (re.findall(r"[^\W\d_]+|[\d+-]+", name.lower()) for name in names)
    if min(map(len, names)) < 4 or len(first) != len(second):  # short names are symbols
        return False
    return all(
        a == b
        or (a.isalpha() and a[0] == b[0] and SequenceMatcher(None, a, b).ratio() >= _ONE_SLIP)
        for a, b in zip(first, second, strict=True)
    )


def _only_rule(rules: list, conditions: list) -> PointRule | None:
    if not rules:
        return None
    zeros = [owner for condition, owner in conditions if condition.kind == "zero"]
    if clash := [owner for _, owner in rules[1:]] + zeros:
        raise IdentificationError(
            f"{rules[0][1]} already fixes the impact matrix, so {clash[0]} cannot be added. "
            "Drop one of them."
        )
    return rules[0][0]


def _only_instruments(
    restrictions: Sequence[Restriction], var: ReducedForm
) -> tuple[Instruments | None, int]:
    found = list(filter(None, (restriction._instruments(var) for restriction in restrictions)))
    if len(found) > 1:
        raise IdentificationError(
            "Put all the instruments in one Proxy, with all the shocks they identify. To tie an "
            "instrument to one of those shocks, add a ProxyCorrelation."
        )
    return found[0] if found else (None, 0)


def _fingerprints(condition: Condition) -> list[tuple]:
    """A key for each row of a linear condition, equal when two rows are the same function."""
    keys = []
    for row in condition.parameters:
        places = np.argwhere(row)
        values = row[tuple(places.T)]
        if condition.linear == "shocks":
            places = np.array(condition.needs.rows)[places]
        keys.append((condition.linear, condition.shocks, places.tobytes(), tuple(values)))
    return keys


def _without_repeated_zeros(conditions: list) -> list[tuple[Condition, Restriction]]:
    seen, kept = set(), []
    for condition, owner in conditions:
        if condition.kind == "zero":
            keys = _fingerprints(condition)
            new = [key not in seen for key in keys]
            seen.update(keys)
            if not any(new):
                continue
            condition = replace(condition, parameters=condition.parameters[new])
        kept.append((condition, owner))
    return kept


def _check_contradictions(conditions: list[tuple[Condition, Restriction]]) -> None:
    """Refuse a quantity that must be positive and also negative or zero."""
    excluded: dict[tuple, Restriction] = {}
    for condition, owner in sorted(conditions, key=lambda pair: pair[0].kind != "zero"):
        for key in (
            _fingerprints(condition) if condition.linear and not condition._default_sign else ()
        ):
            if condition.kind == "zero":
                excluded[key] = owner
            elif key in excluded or not key[-1]:
                raise IdentificationError(
                    f"Contradictory restrictions: {owner} contradicts "
                    f"{excluded.get(key, 'itself')}, so no model can meet them. Drop one, or "
                    "change its horizons."
                )
            excluded[(*key[:-1], tuple(-value for value in key[-1]))] = owner
