"""The algorithms. Each has ``run(problem, *, gap, time_limit_s, ...) -> Outcome``."""
