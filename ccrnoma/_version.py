"""The release, and when it was imported: a store must know whether the source changed since."""

import time

__version__ = "0.2.0"
IMPORTED_AT = time.time()
