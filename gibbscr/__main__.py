"""`python -m gibbscr`."""

import sys

from gibbscr.cli import main

if __name__ == "__main__":
    sys.exit(main())
