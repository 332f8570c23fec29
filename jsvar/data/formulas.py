"""Series derived from others by arithmetic, such as "100 * log(WTI / CPI)".

A formula is never run as code. Its names and numbers are replaced by placeholders, Python's parser
supplies the precedence of what is left, and only the arithmetic listed here is evaluated.
"""

import ast
import re
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from jsvar import _limits
from jsvar._checks import choice, shown
from jsvar.data.transforms import TRANSFORMS, lagged
from jsvar.errors import ArgumentError, DataError

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*|`[^`]+`)|(?P<sign>\*\*|[-+*/^(),])|\S"
)
_OPERATORS: dict[type, tuple[str, np.ufunc]] = {
    ast.Add: ("sum", np.add),
    ast.Sub: ("difference", np.subtract),
    ast.Mult: ("product", np.multiply),
    ast.Div: ("division", np.divide),
    ast.Pow: ("power", np.power),
}
_FUNCTIONS: dict[str, Callable[[pd.Series, pd.Index], pd.Series]] = {
    **TRANSFORMS,
    "exp": lambda x, rows: np.exp(x),
    "sqrt": lambda x, rows: np.sqrt(x),
    "abs": lambda x, rows: np.abs(x),
    "lag": lambda x, rows: lagged(x),
}
_GRAMMAR = (
    "Use columns, numbers, + - * / ^, brackets and functions such as log(x). Put a name that has "
    "spaces or signs in backticks, as in `S&P 500`."
)


class Formula:
    """Arithmetic on named series that share an index."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._atoms: dict[str, str | float] = {}  # the name or number behind each placeholder
        parts: list[str] = []
        for token in _TOKEN.finditer(text):
            _limits.require_at_most(
                len(parts) + 1, _limits.FORMULA_PARTS, "The parts of the formula", "Shorten it."
            )
            if token.lastgroup is None:
                raise ArgumentError(f"A formula cannot hold {shown(token[0])}. {_GRAMMAR}")
            if token["sign"]:
                parts.append(token[0].replace("^", "**"))
            else:
                parts.append(f"x{len(parts)}")
                self._atoms[parts[-1]] = float(token[0]) if token["number"] else token[0].strip("`")
        try:
            self._tree = ast.parse(" ".join(parts), mode="eval").body
        except SyntaxError:
            raise self._unreadable() from None

    def evaluate(self, data: Mapping[str, pd.Series], rows: pd.Index) -> pd.Series:
        """The series at every date of `data`. Arithmetic that fails within `rows` is refused."""
        with np.errstate(all="ignore"):
            return self._value(self._tree, data, rows)

    def _value(self, node: ast.expr, data: Mapping[str, pd.Series], rows: pd.Index) -> pd.Series:
        match node:
            case ast.Name(id=placeholder):
                if isinstance(atom := self._atoms[placeholder], float):
                    constant = pd.Series(atom, next(iter(data.values())).index)
                    return _finite(constant, True, rows, "number")
                return data[choice(atom, list(data), "column")]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                value = self._value(operand, data, rows)
                return -value if isinstance(sign, ast.USub) else value
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                what, operate = _OPERATORS[type(operator)]
                one, other = self._value(left, data, rows), self._value(right, data, rows)
                given = one.notna() & other.notna()  # NaN ^ 0 would be 1
                return _finite(operate(one, other).where(given), given, rows, what)
            case ast.Call(func=ast.Name(id=placeholder), args=[argument, *more], keywords=[]):
                name = choice(self._atoms[placeholder], list(_FUNCTIONS), "function")
                value = self._value(argument, data, rows)
                if more:
                    return lagged(value, self._lag(name, more))
                result = _FUNCTIONS[name](value, rows)
                return _finite(result, value.notna() if name == "sqrt" else False, rows, name)
        raise self._unreadable()

    def _lag(self, name: str, more: list[ast.expr]) -> int:
        count = self._atoms[more[0].id] if isinstance(more[0], ast.Name) else None
        if name != "lag" or more[1:] or not (isinstance(count, float) and count.is_integer()):
            raise ArgumentError(
                "Each function takes one series, and only lag also takes a whole number of "
                "periods, as in lag(x, 12). Write decimals with a point."
            )
        return _limits.size(int(count), "lag", _limits.LAGS)

    def _unreadable(self) -> ArgumentError:
        return ArgumentError(f"Cannot read the formula {shown(self._text, 120)}. {_GRAMMAR}")


def _finite(result: pd.Series, expected: pd.Series | bool, rows: pd.Index, what: str) -> pd.Series:
    """Otherwise 0 / 0 would pass for a missing value, and 1 / (1 / 0) for a zero."""
    failed = np.isinf(result) | (result.isna() & expected)
    if len(dates := rows[failed.loc[rows]]):
        raise DataError(
            f"The {what} has no finite value at {dates[0]}. Change the formula or the sample."
        )
    return result.mask(failed)
