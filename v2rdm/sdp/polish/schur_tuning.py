"""The sizes and costs that decide how the polish's matrix is formed. They change its speed, not its value."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SchurTuning:
    calls_per_block: float = 4  # the dense way is taken if it costs less than this many tasks a block
    slab_size: int = 500_000  # numbers in one slab of intermediate results, so that it stays in the cache
    narrowest_slab: int = 128  # below this the products lose more than the cache gains
    dense_up_to: int = 4000  # numbers in a stack whose sparse product would be mostly the call
    border_group: int = 40_000  # numbers in the image of one group of variables
    entry_cost: float = 300  # operations of a matrix product that take as long as a scattered entry of W


DEFAULT_TUNING = SchurTuning()
