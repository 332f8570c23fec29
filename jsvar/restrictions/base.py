"""What every restriction is, and the model it is bound to."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from jsvar._checks import position
from jsvar.core.conditions import Condition, PointRule
from jsvar.data.dates import DateLike
from jsvar.errors import ArgumentError
from jsvar.models.instruments import Instruments
from jsvar.models.model import ReducedForm
from jsvar.models.posteriors import Posterior


@dataclass(frozen=True, eq=False)
class Context:
    """What `Restriction.bind` is given, to turn names and dates into positions.

    Attributes:
        var: The `ReducedForm`.
        shocks: The names of all the named shocks, in the order of their columns.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
        >>> context = jsvar.core.Context(var, ("monetary",))
        >>> context.variable("rate"), context.shock("monetary"), context.row("1965-04")
        (2, 0, 1)
    """

    var: ReducedForm
    shocks: tuple[str, ...]
    _instruments: tuple[str, ...] = ()

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.var.variables)

    def variable(self, name: str) -> int:
        """The position of a variable.

        Args:
            name: One of the VAR's variables.

        Returns:
            Its position, from 0.

        Raises:
            ArgumentError: No variable has this name.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
            >>> context = jsvar.core.Context(var, ("monetary",))
            >>> context.variable("rate")
            2
        """
        return position(name, self.var.variables, "variable")

    def shock(self, name: str) -> int:
        """The column of a named shock.

        Args:
            name: A shock that some restriction names.

        Returns:
            Its position, from 0.

        Raises:
            ArgumentError: No shock has this name.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
            >>> context = jsvar.core.Context(var, ("monetary",))
            >>> context.shock("monetary")
            0
        """
        return position(name, self.shocks, "shock")

    def row(self, date: DateLike) -> int:
        """The position of a date among the residuals.

        Args:
            date: A date of the sample, such as "1979-10".

        Returns:
            Its position, which is 0 for the first date after the lags.

        Raises:
            ArgumentError: The date is not among those of the residuals.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
            >>> context = jsvar.core.Context(var, ("monetary",))
            >>> context.row("1965-03")
            0
        """
        return self.var._design.sample.locate(date)


class Restriction(ABC):
    """A belief about the structural model, stated with names and dates.

    For one of your own, subclass this, usually as a frozen dataclass with a field `shock`, and
    write `bind`. It then works in every method that suits its conditions.

    Example:
        >>> from dataclasses import dataclass
        >>> def _rise(_, draw, shock, variable):
        ...     return draw.responses[1, variable, shock] - draw.responses[0, variable, shock]
        >>> @dataclass(frozen=True)
        ... class Builds(jsvar.core.Restriction):
        ...     shock: str
        ...     variable: str
        ...
        ...     def bind(self, context):
        ...         at = context.shock(self.shock), context.variable(self.variable)
        ...         return [jsvar.core.Condition(_rise, None, at, at[:1], jsvar.core.Needs(1))]
        >>> Builds("monetary", "rate").shock_names(["output", "rate"])
        ('monetary',)
    """

    _is_scheme: ClassVar[bool] = False
    """Whether it binds to a `PointRule`, and so names every shock that can be restricted."""

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        """The shocks that this restriction names: by default, its field `shock`.

        Args:
            variables: The VAR's variables, for restrictions that name shocks after them.

        Returns:
            The names. Shocks get their columns in the order in which they are first named.

        Example:
            >>> jsvar.Sign("monetary", "rate", "+").shock_names(["output", "rate"])
            ('monetary',)
        """
        if not hasattr(self, "shock"):
            raise ArgumentError(
                f"Give {type(self).__name__} a field `shock`, or define shock_names."
            )
        return (self.shock,)

    @abstractmethod
    def bind(self, context: Context) -> Sequence[Condition | PointRule]:
        """Resolve names and dates, and return the functions that methods work with.

        Args:
            context: The VAR, and the positions of its variables, shocks and dates.

        Returns:
            A list of `Condition`.

        Raises:
            ArgumentError: A name or a date is not the VAR's.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
            >>> context = jsvar.core.Context(var, ("monetary",))
            >>> [condition.kind for condition in jsvar.Zero("monetary", "prices").bind(context)]
            ['zero']
        """

    def _instruments(self, var: ReducedForm) -> tuple[Instruments, int] | None:
        """Any external series that this restriction brings, and how many shocks they identify."""
        return None

    def _extend(self, posterior: Posterior, identified: Any) -> Posterior:
        """The posterior, with any equations and latent values that this restriction brings."""
        return posterior

    def _settle(self, identified: Any, like: Any) -> Any:
        """Decide what depends on the other restrictions, or take it from the model `like`."""
        return identified

    def _check_among(self, identified: Any) -> None:
        """Refuse company that makes this restriction meaningless."""
        return

    def _review(self, svar: Any, conditions: Sequence[Condition]) -> None:
        """Warn of a mistake that only the posterior draws reveal. `conditions` are its own."""
        return

    def _set(self, **fields: object) -> None:
        """Store checked arguments on a frozen instance."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        arguments = []
        fields: Sequence[dataclasses.Field] = ()
        if dataclasses.is_dataclass(self):
            fields = dataclasses.fields(self)
        for field in fields:
            value = getattr(self, field.name)
            if field.default is dataclasses.MISSING:
                arguments.append(_as_typed(value))
            elif _as_typed(value) != _as_typed(field.default):
                arguments.append(f"{field.name}={_as_typed(value)}")
        return f"{type(self).__name__}({', '.join(arguments)})"


def _as_typed(value: Any) -> str:
    """A short form of an argument, for messages."""
    if isinstance(value, tuple) and value:
        if len(value) == 1:
            return _as_typed(value[0])
        if isinstance(value[0], int) and value == tuple(range(value[0], value[0] + len(value))):
            return repr(range(value[0], value[0] + len(value)))
        return repr(list(value))
    if getattr(value, "ndim", 0):
        return f"<{type(value).__name__} {' by '.join(map(str, value.shape))}>"
    return getattr(value, "__name__", repr(value))
