"""Lets ``python -m vrlib`` stand for the ``vrlib`` command."""

import sys

from vrlib.cli import main

if __name__ == "__main__":
    sys.exit(main())
