"""A series that can be read again and again in chunks, so that its length does not set the memory needed."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

CHUNK = 2**18
BLOCKS = 64  # the finest cut of the variance plot


@dataclass(frozen=True)
class Series:
    length: int
    read: Callable[[], Iterable[np.ndarray]]

    @classmethod
    def of(cls, values: np.ndarray) -> "Series":
        return cls(len(values), lambda: [values])

    def chunks(self, size: int = CHUNK) -> Iterator[np.ndarray]:
        """Yield fresh chunks of one size, so that sums round alike whatever the source."""
        chunk = np.empty(min(size, self.length))
        filled = 0
        for piece in self.read():
            while len(piece):
                count = min(len(piece), len(chunk) - filled)
                chunk[filled : filled + count] = piece[:count]
                piece = piece[count:]
                filled = filled + count
                if filled == len(chunk):
                    yield chunk
                    chunk = np.empty(len(chunk))
                    filled = 0
        if filled:
            yield chunk[:filled]

    def first(self) -> np.ndarray:
        """Return the first chunk of the series."""
        return next(self.chunks(), np.empty(0))

    def by_block(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield pieces, each after the number of its block, of BLOCKS nearly equal ones."""
        ends = [-(-self.length * (block + 1) // BLOCKS) for block in range(BLOCKS)]
        position = 0
        for chunk in self.chunks():
            while len(chunk):
                block = position * BLOCKS // self.length
                piece, chunk = np.split(chunk, [ends[block] - position])
                position += len(piece)
                yield block, piece

    def abs(self) -> "Series":
        return Series(self.length, lambda: map(np.abs, self.read()))

    def differences(self) -> "Series":
        def read() -> Iterator[np.ndarray]:
            last = np.empty(0)
            for chunk in self.chunks():
                yield np.diff(chunk, prepend=last)
                last = chunk[-1:]

        return Series(max(self.length - 1, 0), read)

    def sums(self, count: int) -> "Series":
        """Sums of `count` values in a row, without overlap."""

        def read() -> Iterator[np.ndarray]:
            for chunk in self.chunks(max(CHUNK // count, 1) * count):
                yield chunk[: len(chunk) // count * count].reshape(-1, count).sum(axis=1)

        return Series(self.length // count, read)

    def thinned(self, points: int) -> np.ndarray:
        """Return at most this many evenly spaced values."""
        stride = max(-(-self.length // points), 1)
        kept = []
        for i, chunk in enumerate(self.chunks()):
            first = (-i * CHUNK) % stride  # the stride goes on from the chunk before
            kept.append(chunk[first::stride].copy())
        return np.concatenate([np.empty(0), *kept])
