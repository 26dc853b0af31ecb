"""Long lists of short strings. In Python's own, each costs some sixty bytes more than its text."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


class Mapped(Sequence[T]):
    """A function's value for each of the keys, worked out whenever it is asked for."""

    def __init__(self, function: Callable[[Any], T], keys: Sequence[Any]) -> None:
        self._function, self._keys = function, keys

    def __len__(self) -> int:
        return len(self._keys)

    def __getitem__(self, index: Any) -> Any:
        keys = self._keys[index]
        return Mapped(self._function, keys) if isinstance(index, slice) else self._function(keys)

    def __iter__(self) -> Iterator[T]:
        return map(self._function, self._keys)


def packed(strings: Iterable[str]) -> Sequence[str]:
    data, ends = bytearray(), array("I", [0])
    for string in strings:
        data += string.encode()
        ends.append(len(data))
    return Mapped(lambda k: data[ends[k] : ends[k + 1]].decode(), range(len(ends) - 1))
