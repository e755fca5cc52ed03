"""The algorithms, and the three modules that they share: ``modes``, ``physics`` and ``support``.

A method has ``SUPPORT`` and ``run(problem, *, gap, time_limit_s, ...) -> Outcome``. The exact
method's takes a list of problems, and returns a list.
"""
