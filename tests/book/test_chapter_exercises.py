"""Each exercise that asks for code is done as its text says: rightly, wrongly and not at all."""

import ast
from functools import cache
from itertools import pairwise

import nbformat
import pytest

from tests.chapters import Run, quick_run
from tests.manual import ROOT

POOLED = """(
        (found := bound(problem, np.r_[prices[0], prices[0], prices[2:]], menus))[0],
        np.r_[[found[1][0] + found[1][1]] * 2, found[1][2:]],
        found[2],
    )"""
MEAN_RELAYED = """np.mean([
    ccrnoma.solve(ccrnoma.Scenario.preset("weak-direct", noise_per="{}").draw(seed=s))
    .allocation.relayed.sum() for s in range(20)])"""
ITERATIONS = "monotonic.maximize(sum, normal=lambda x: {}, upper=[1, 1], gap={}).iterations"
UNSOLVED = ("exclude-infeasible", "zero", "common")
TURNS = "np.eye(K)[np.arange(N) % K]"


def growth(normal):
    return f"{ITERATIONS.format(normal, 1e-4)} / {ITERATIONS.format(normal, 1e-3)}"


# For each exercise: what fills its blanks, a slip in that (old, new), and what a right one shows.
ANSWERS = {
    ("system_model", 2): (["10 * np.log10(2**alpha - 2)"], (" - 2", ""), "wins just below"),
    ("system_model", 3): (
        [MEAN_RELAYED.format("subcarrier"), MEAN_RELAYED.format("band")],
        ('"band").', '"subcarrier").'),
        "The mean goes from",
    ),
    ("system_model", 4): (
        ["np.log2(1 + p_su * G / (1 + p_pu * G / 1000)) / 2"],
        ("p_pu * G /", "p_pu /"),
        "the SUs keep",
    ),
    ("sic_pairing", 3): (
        ["ccrnoma.solve(problem).allocation.relayed.sum()", "0"],
        ("= 0", '= ccrnoma.solve(problem, method="no-sic").allocation.relayed.sum()'),
        "and 0 without",
    ),
    ("problem", 2): (
        [
            "replace(fair, primary_power_w=fair.primary_power_w * (fair.pu != 0),"
            " relay_pu_power_w=fair.relay_pu_power_w + np.eye(6)[-1])"
        ],
        ("!= 0", "!= 1"),
        "C7",
    ),
    ("problem", 3): (
        [
            "max(floor for floor in np.arange(0, 40, 0.1)"
            " if ccrnoma.solve(problem.replace(min_rate=floor)).allocation)"
        ],
        ("40, 0.1", "40, 5"),
        "turn infeasible within",
    ),
    ("problem", 4): (
        [
            "user_rates(problem, indicators, powers)[1] - 2",
            "max(try_everything(tiny, with_su_floors).values())",
        ],
        ("try_everything(tiny, with_su_floors).values", "tried.values"),
        "in place of",
    ),
    ("polyblock", 2): (
        [
            "monotonic.maximize(lambda p: sum(np.log2(1 + gains * p)),"
            " normal=lambda p: sum(p) <= 3, upper=[3] * 3)",
            "[1.75, 1.25, 0]",
        ],
        ("[1.75, 1.25, 0]", "[1, 1, 1]"),
        "≤ 3.340 ≤",
    ),
    ("polyblock", 3): (
        ["np.log2(101 / 51)", "ccrnoma.solve(ccrnoma.Problem(channels, min_rate=0.5)).status"],
        ("101 / 51", "51"),
        "has no allocation",
    ),
    ("polyblock", 4): (
        [growth("sum(x) <= 1"), growth("x @ x <= 1")],
        (growth("sum(x) <= 1"), "100"),
        "on the flat edge",
    ),
    ("polyblock", 5): (
        [
            "np.outer([-1, 0] + np.r_[__import__('bisect').bisect("
            "range(2**30), False, key=lambda s: not normal(s / 2**30 * v))], v) / 2**30"
        ],
        ("[-1, 0]", "[0, -1]"),
        "After iteration 300: -inf",
    ),
    ("sca", 1): (
        ["(w / (table_1_rho * np.log(2)) - 1 / F).clip(0)"],
        (" * np.log(2)", ""),
        "Last iterate",
    ),
    ("sca", 2): (["cp.log1p(5 * power)", "-cp.log1p(5 * power)"], ("-cp", "cp"), "only that one"),
    ("sca", 3): (
        [
            "ccrnoma.solve(problem.replace(min_rate=20), method='sca').history[0]['objective']",
            "ccrnoma.solve(problem.replace(min_rate=20)).objective",
        ],
        ("'sca'", "'sca', variant='paper'"),
        "The first subproblem gives",
    ),
    ("sca", 5): ([TURNS, f"{TURNS} / N"], (" / N", ""), "From "),
    ("sca", 6): (
        ["(parts := subproblem(x0, rho, floor), parts[2].pop('C13'))[0]"],
        ("'C13'", "'C12'"),
        "'p_su': '1.000'",
    ),
    ("exact", 1): (
        [
            "np.random.default_rng(1).uniform(0.01, 2, (1000, 4))",
            "min(bound(problem, guess, menus)[0] for guess in guesses)",
        ],
        ("= min(", "= max("),
        "and the optimum 93.826",
    ),
    ("exact", 2): (
        [
            "(ccrnoma.solve(problem.replace(primary_budget_w=10 + extra_w), gap=1e-9).objective"
            " - solution.objective) / extra_w"
        ],
        ("(primary_budget_w=10", "(secondary_budget_w=10"),
        "price is 0.764",
    ),
    ("exact", 4): (
        ["[[mode for mode in menu if mode[1] == -1] for menu in all_modes(problem)]"],
        ("== -1", "!= -1"),
        "by direct-only",
    ),
    ("exact", 5): (
        [POOLED],
        (POOLED, "bound(problem, prices, menus)"),
        "94.332 in place of 93.826",
    ),
    ("fig3_distance", 3): (
        [
            "scenarios[(row := solved.loc[solved.n_relayed.idxmax()]).scenario]"
            ".replace(normalized_distance=row.normalized_distance).draw(seed=row.seed)"
        ],
        ("idxmax", "idxmin"),
        "and the exact method now gives",
    ),
    ("fig4_users", 2): (
        ["(solved.min_pu_rate < floor + 1e-3).mean()"],
        ("< floor", "> floor"),
        "A floor binds in",
    ),
    ("what_would_it_take", 2): (
        [f"evidence.quoted_gains(fresh[0], '{choice}')" for choice in UNSOLVED],
        ("fresh[0], 'zero'", "fresh[1], 'zero'"),
        "with `common`",
    ),
    ("noma_or_oma", 1): (
        ["[ccrnoma.solve(d).objective - ccrnoma.solve(d, method='oma').objective for d in few]"],
        ("'oma'", "'direct-only'"),
        "to 0.00",
    ),
    ("noma_or_oma", 2): (
        [
            "(ccrnoma.solve(drop).objective"
            " - (turns := ccrnoma.solve(drop, method='oma')).objective)"
            " / (turns.prices.secondary_budget_w * np.log(10))"
        ],
        (" * np.log(10)", ""),
        "OMA makes up",
    ),
    ("noma_or_oma", 3): (
        [
            """np.mean([
    unsure.replace(csi_error=0).draw(seed=s).channels.relay_su[i, a.su[i]] < gains[i, a.su[i]]
    for s in seeds
    for gains, a in [(unsure.draw(seed=s).channels.relay_su,
                      ccrnoma.solve(unsure.draw(seed=s)).allocation)]
    for i in np.flatnonzero(a.relay_su_power_w)])"""
        ],
        ("] < gains", "] > gains"),
        "fall short",
    ),
    ("left_out", 2): (
        ["ccrnoma.solve(without).objective - ccrnoma.solve(with_floor).objective"],
        ("ccrnoma.solve(without).objective - ccrnoma.solve(with_floor).objective", "0"),
        "The floor takes",
    ),
    ("left_out", 4): (
        [
            "sum(known['objective'] < floor)",
            "sum(ccrnoma.solve(scenario.replace(min_rate=floor, su_min_rate=floor).draw(seed=s),"
            " gap=0.1).status == 'infeasible' for s in known['seed'])",
        ],
        ("(min_rate=floor, su_min_rate=floor)", "(su_min_rate=1)"),
        "and found 1",
    ),
    ("your_own", 1): (
        [
            "problem.replace(min_rate=report.pu_rates.min() + 0.05)",
            "ccrnoma.solve(harder).status == 'infeasible'",
        ],
        ("ccrnoma.solve(harder).status == 'infeasible'", "True"),
        "Right",
    ),
    ("left_out", 5): (
        [
            "((had := np.ones(6)), [np.add(had, user_rates(weighted(slot, 1 / had**2)), out=had)"
            " for slot in slots], (had - 1) / len(slots))[-1]"
        ],
        ("had**2", "had"),
        "The worst user now gets",
    ),
    ("energy", 1): (
        ["drop.pu_weight[0] * drop.channels.direct.max() / np.log(2)"],
        (" / np.log(2)", ""),
        "With a picowatt",
    ),
    ("energy", 2): (
        ["ccrnoma.solve(thrifty).prices.min_rate @ (0.01 * thrifty.min_rate)"],
        ("0.01 * thrifty.min_rate", "0.01 * np.ones(3)"),
        "more power for 1% more rate",
    ),
    ("your_own", 3): (
        [
            "np.array([[[(k, j) == pair for j in range(3)] for k in range(3)]"
            " for pair in zip(allocation.pu, allocation.su)])"
        ],
        ("(k, j) ==", "(k, j) !="),
        "Solution by exact",
    ),
}


@cache
def chapter(name):
    return quick_run(Run(name, strict=True))


def starter(name, number):
    return chapter(name).cells[f"starter-{number}"].source


def answered(name, number):
    first, *parts = starter(name, number).split("...")
    blanks = ANSWERS[name, number][0]
    return first + "".join(blank + part for blank, part in zip(blanks, parts, strict=True))


def test_every_solution_in_code_follows_a_starter_that_is_done_here():
    found = set()
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        cells = nbformat.read(path, 4).cells
        for before, cell in pairwise(cells):
            if "solution" in cell.metadata.get("tags", []):
                assert "exercise" in before.metadata.get("tags", []), (path.stem, cell.id)
                found.add((path.stem, int(before.id.removeprefix("starter-"))))
    assert found == ANSWERS.keys()


@pytest.mark.parametrize(("name", "number"), ANSWERS)
class TestAnExercise:
    def test_waits_for_an_answer(self, name, number):
        assert chapter(name).shown[f"starter-{number}"].startswith("*Not answered yet")

    def test_accepts_a_right_answer(self, name, number):
        shown = chapter(name).execute(answered(name, number))
        assert shown.startswith("**Right.**") and ANSWERS[name, number][2] in shown

    def test_refuses_a_slip(self, name, number):
        source, (old, new) = answered(name, number), ANSWERS[name, number][1]
        assert old in source
        assert chapter(name).execute(source.replace(old, new)).startswith("**Not right yet.**")

    def test_accepts_the_books_solution(self, name, number):
        run, keys = chapter(name), list(chapter(name).cells)
        run.execute(run.cells[keys[keys.index(f"starter-{number}") + 1]].source)
        last = ast.parse(starter(name, number)).body[-1]
        check = last.test if isinstance(last, ast.If) else last
        assert run.execute(ast.unparse(check)).startswith("**Right.**")
