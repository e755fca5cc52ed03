"""For the tests and for nbval: a false statement in a chapter is an error. Kernels inherit it."""

import os

os.environ["CCRNOMA_STRICT"] = "1"
