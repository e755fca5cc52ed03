"""``python -m ccrnoma``."""

import sys

from ccrnoma.cli import main

if __name__ == "__main__":
    sys.exit(main())
