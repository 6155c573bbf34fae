"""Fields of a result that cost their memory only once they are read."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T", bound=type)


def deferring(*names: str) -> Callable[[T], T]:
    """Let these fields of a dataclass be given as functions, which are called on first reading."""

    def decorate(cls: T) -> T:
        for name in names:
            setattr(cls, name, _deferred(name))
        return cls

    return decorate


def _deferred(name: str) -> property:
    def read(result: Any) -> Any:
        value = vars(result)[name]
        if callable(value):
            value = vars(result)[name] = value()
        return value

    return property(read, lambda result, value: vars(result).update({name: value}))
