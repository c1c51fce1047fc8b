"""``python -m sparsered``: the command."""

from sparsered.cli import main

if __name__ == "__main__":
    main()
