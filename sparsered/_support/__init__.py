"""What every layer needs: arrays, threads, memory, atomic writes, clocks and messages."""

from typing import TYPE_CHECKING

from sparsered._support._doors import lazy_names

if TYPE_CHECKING:
    from sparsered._support._arrays import (
        MAX_SIZE,
        Array,
        Parts,
        by_block,
        entry_rows,
        from_parts,
        one_per_row,
        parts,
        read_only,
        row_sums,
    )
    from sparsered._support._atomic import atomic_write, discard_unfinished
    from sparsered._support._compiling import clock, watch_compiler
    from sparsered._support._locks import is_at, try_lock
    from sparsered._support._memory import SMALL, available_memory, check_memory
    from sparsered._support._messages import (
        Progress,
        announcer,
        collect_notices,
        counted,
        describe_error,
        html_table,
    )
    from sparsered._support._threads import SERIAL, Workers

__getattr__, __all__ = lazy_names(__name__)
