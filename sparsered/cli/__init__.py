"""The ``sparsered`` command. It parses, calls the library and prints.

NumPy, SciPy and Numba are imported only inside the commands, so that ``--help`` is quick.
"""

import gc
import sys
from typing import NoReturn

from sparsered.cli._process import run_interruptibly

__all__ = ["main"]

# Importing SciPy and Numba makes many objects and no garbage, which the collector would rescan.
_OBJECTS_PER_COLLECTION = 200_000


def main() -> NoReturn:
    """Run the command in ``sys.argv`` and end the process."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)

    def command() -> int:
        from sparsered.cli._root import run

        return run(sys.argv[1:])

    status = run_interruptibly(command)
    gc.freeze()  # Spares the interpreter's last collections.
    sys.exit(status)
