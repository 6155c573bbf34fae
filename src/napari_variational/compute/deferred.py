"""Fields of a result that cost their memory only once they are read."""

from typing import Any


class _Deferred:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, owner: type) -> Any:
        if result is None:
            raise AttributeError(self._name)  # tells dataclasses that there is no default
        value = vars(result)[self._name]
        if callable(value):
            value = vars(result)[self._name] = value()
        return value

    def __set__(self, result: Any, value: Any) -> None:
        vars(result)[self._name] = value


def deferred() -> Any:
    """A field that may be given as a function, which is called when the field is first read."""
    return _Deferred()
