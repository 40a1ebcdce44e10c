"""Where the compiled code keeps what outlives one of its functions: in `work`, an array of vectors.

A number of the estimate has one place there, and one that differs by block has a run of places.
"""

from xret.core.engine.batch import BLOCKS
from xret.core.engine.compiled.scalars import Number, Scalar
from xret.core.engine.quantity import Kind

#: The sizes of the blocks lie first.
SIZES = 0

#: An odd extra length keeps arrays that lie end to end from sharing the same sets of the cache.
SKEW = 1


def by_block(number: Number) -> bool:
    return isinstance(number, Scalar) and number.kind is Kind.BLOCK


class Places(dict[Number, int]):
    """The first place of each number. `size` counts all the places."""

    size = BLOCKS

    def reserve(self, count: int) -> int:
        self.size += count
        return self.size - count

    def allot(self, number: Number) -> int:
        self[number] = self.reserve(BLOCKS + SKEW if by_block(number) else 1)
        return self[number]

    def of(self, number: Number, block: int) -> int:
        return self[number] + block * by_block(number)
