"""``python -m outagelib`` is the ``outagelib`` command."""

import sys

from outagelib.cli import main

if __name__ == "__main__":
    sys.exit(main())
