"""What a method reports about its own run."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

Entry: TypeAlias = Any
"""A number, a word, a table or an array. Its name tells the reader which."""


class Diagnostics(Mapping[str, Entry]):
    """A read-only record. `diagnostics.ess` and `diagnostics["ess"]` are the same."""

    def __init__(self, **entries: Entry) -> None:
        self._entries = entries

    def __getitem__(self, name: str) -> Entry:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __getattr__(self, name: str) -> Entry:
        entries = self.__dict__.get("_entries", {})
        if name not in entries:
            raise AttributeError(
                f"No diagnostic {name!r}; this method reports {', '.join(entries)}."
            )
        return entries[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        return "\n".join(f"{name:<{width}}  {brief(value)}" for name, value in self.items())


def brief(value: Entry) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if getattr(value, "ndim", 0):
        return f"<{type(value).__name__} {' by '.join(map(str, value.shape))}>"
    return f"{value:,}" if type(value) is int else str(value)
