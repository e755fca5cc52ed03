"""Successive convex approximation: the paper's Algorithm 1, and a tuned form of it."""

from ccrnoma.model.checks import choice, integer, number
from ccrnoma.model.problem import MAX_SETTING, Problem
from ccrnoma.solution import Outcome
from ccrnoma.solvers.sca.algorithm import RECIPES, Search
from ccrnoma.solvers.support import BASIC, Support

SUPPORT = Support(BASIC | {"su_min_rate"})  # the power allocation is convex only with perfect SIC


def run(
    problem: Problem,
    *,
    gap: float,
    time_limit_s: float,
    variant: str = "tuned",
    max_iterations: int = 30,
    rho: float | None = None,
) -> Outcome:
    """Find a good allocation. SCA proves nothing: it gives no bound and never says infeasible.

    Each row of the history describes one iterate of the relaxation: ``iteration``, ``rho``,
    ``objective`` (its weighted throughput), ``penalty`` (Σ b − b² over the indicators),
    ``penalised_objective`` (objective − ρ·penalty), ``distance_from_binary`` (of the indicator
    farthest from 0 and 1) and ``modes_per_subcarrier`` (the mean number that carry over 1% of
    their subcarrier's throughput).

    Args:
        problem: It must use perfect SIC and maximise the weighted sum. SUs may have floors.
        gap: The tuned variant stops early once this near the value of its first relaxation.
        time_limit_s: Then the last good point is rounded. Compiling a subproblem and a single
            step of the conic solver cannot be interrupted.
        variant: ``"paper"`` has big-M constraints and a fixed ρ. ``"tuned"`` has a tighter
            relaxation, solved first at ρ = 0 and then with ρ tripling.
        max_iterations: The most subproblems to solve.
        rho: The penalty factor. For ``"paper"`` the default is Table I's, 498.3, whatever the
            problem: its formula needs the noise power, which a ``Problem`` does not hold. For
            ``"tuned"`` it is the first factor after 0, by default 2% of the relaxation's
            throughput per subcarrier.
    """
    recipe = RECIPES[choice("variant", variant, RECIPES)]
    max_iterations = integer("max_iterations", max_iterations, 1)
    rho = None if rho is None else number("rho", rho, 0, MAX_SETTING)
    search = Search(problem, recipe, time_limit_s)
    return search.run(gap=gap, max_iterations=max_iterations, rho=rho)
