"""The solver in the built site against the package, in a browser, on a page opened from a file."""

import dataclasses
import json
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import ccrnoma
from benchmarks.random_problems import REGIMES, random_problem
from ccrnoma import Allocation, Scenario, audit, solve
from ccrnoma.auditing import TOLERANCE
from ccrnoma.model.channels import LINKS
from ccrnoma.model.goals import GOALS
from ccrnoma.model.scenario import SETTINGS
from ccrnoma_book.page_solver import SCHEMES
from ccrnoma_book.page_study import MEASURED
from tests import reference_cases
from tests.book.test_site import SITE
from tests.browser import chromium, watched_page

pytestmark = pytest.mark.site

WEAK = Scenario.preset("weak-direct")
SCENARIOS = {
    "table-1": Scenario(),
    "weak-direct": WEAK,
    "binding": Scenario(min_rate=32, n_pus=4, n_sus=2),
    "often infeasible": WEAK.replace(min_rate=2, n_subcarriers=6, extra_loss_db=25),
    "band floor": WEAK.replace(min_rate=(1, 0.5, 1.5), min_rate_basis="band", n_subcarriers=16),
    "no SU": WEAK.replace(n_sus=0, relay_alone=True, n_subcarriers=8),
    "blocked": Scenario(direct_blocked=True, n_subcarriers=8, normalized_distance=0.9),
    "weights": WEAK.replace(pu_weight=(1, 2, 0.5), su_weight=(0.25, 1, 0), n_subcarriers=12),
    "no weight": Scenario(pu_weight=0, su_weight=0, n_subcarriers=4),
    "readings": Scenario(
        **{"user_placement": "area", "shadowing_db": 8, "feeder_antennas": "both"},
        **{"noise_per": "band", "carrier_hz": 3.5e9, "noise_dbm": -85, "path_loss_exponent": 3},
        **{"primary_antenna_dbi": 3, "secondary_antenna_dbi": 7, "reference_distance_m": 25},
        **{"primary_radius_m": 900, "secondary_radius_m": 60, "direct_loss_db": 15},
        **{"primary_budget_w": 2, "secondary_budget_w": 0.3},
    ),
    "floors and residual": WEAK.replace(su_min_rate=(1, 0, 2), sic_residual=1e-4, n_subcarriers=6),
    "max-min": WEAK.replace(goal="max-min", n_subcarriers=4, n_pus=2, n_sus=1),
    "efficiency": WEAK.replace(goal="energy-efficiency", circuit_power_w=0.3, csi_error=0.01),
    "least power": WEAK.replace(goal="min-power", su_min_rate=2, n_subcarriers=8),
    "real channels": WEAK.replace(
        **{"n_subcarriers": 8, "n_pus": 2, "n_sus": 1, "rician_k_db": 6, "csi_error": 0.05},
        **{"csi_outage": 0.01, "delay_spread_s": 3e-7, "bandwidth_hz": 5e6},
        **{"pu_positions_m": [(300, 40), (-90, 200)], "su_positions_m": [(20, -35)]},
    ),
}
STUDY = """async (job) => {
    const rows = [];
    await ccrnomaSolver.runStudy({...job, onRows: (more) => rows.push(...more)}).done;
    return JSON.stringify(rows);
}"""
SOLVE_ALL = """async (jobs) =>
    JSON.stringify(await Promise.all(JSON.parse(jobs).map(ccrnomaSolver.solveProblem)))"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    (folder / "solver.js").write_bytes((SITE / "_static/live/solver.js").read_bytes())
    (folder / "page.html").write_text('<script src="solver.js"></script>')
    with chromium() as browser, watched_page(browser, folder.as_uri()) as (page, faults):
        page.goto((folder / "page.html").as_uri())
        yield page
        assert faults == []


def flattened(problem):
    fields = vars(problem) | {link: getattr(problem.channels, link) for link in LINKS}
    del fields["channels"]
    return {n: v.ravel().tolist() if isinstance(v, np.ndarray) else v for n, v in fields.items()}


def solved_in(page, problems, **options):
    jobs = [{"problem": flattened(problem), "scheme": "exact", **options} for problem in problems]
    return json.loads(page.evaluate(SOLVE_ALL, json.dumps(jobs)))


def allocation_of(found):
    return Allocation(
        **{f.name: found["allocation"].get(f.name) for f in dataclasses.fields(Allocation)}
    )


def test_the_scenarios_change_every_setting():
    paper = Scenario()
    changed = {
        n for s in SCENARIOS.values() for n in SETTINGS if getattr(s, n) != getattr(paper, n)
    }
    assert changed == set(SETTINGS)


@pytest.mark.parametrize(
    ("seed", "pairing", "n_drops"), [(0, "admissible", 45), (2**32, "all", 10)]
)
def test_a_study_in_the_page_is_the_packages(page, seed, pairing, n_drops):
    plan = {"schemes": SCHEMES, "n_drops": n_drops, "seed": seed}
    options = {"random-pairing": {"pairing": pairing}}
    ours = ccrnoma.run_study(
        SCENARIOS, **plan, options=options, metrics=MEASURED, n_jobs=1, progress=False
    )
    points = [dataclasses.asdict(scenario) for scenario in SCENARIOS.values()]
    rows = json.loads(page.evaluate(STUDY, plan | {"points": points, "pairing": pairing}))
    theirs = pd.DataFrame(rows).sort_values("point", kind="stable", ignore_index=True)
    labels = ["scenario", "changed_settings"]  # the figure adds these, and the solver does not
    assert list(theirs.drop(columns="point")) == list(ours.drop(columns=labels))
    for name in ("drop", "seed", "scheme", "drop_infeasible", "n_subcarriers", "n_pus", "n_sus"):
        assert theirs[name].astype(str).tolist() == ours[name].astype(str).tolist(), name

    # Rounding differs in the last digit, so a search at its node limit may end elsewhere.
    proven = ours["status"].isin(["optimal", "infeasible"]) & theirs["status"].isin(
        ["optimal", "infeasible"]
    )
    assert proven.mean() > 0.99
    assert (theirs["status"] == ours["status"])[proven].all()
    assert (theirs["outage"] == ours["outage"])[proven].all()
    assert theirs["objective"][proven].tolist() == pytest.approx(
        ours["objective"][proven].tolist(), rel=1e-6, abs=1e-6, nan_ok=True
    )
    for one, other in ((ours, theirs), (theirs, ours)):
        assert not (
            one["upper_bound"] < other["objective"] - TOLERANCE * other["objective"].abs()
        ).any()
        assert not ((one["status"] == "infeasible") & other["objective"].notna()).any()
    unique = proven & (ours["scenario"] == "weak-direct")
    for name in (
        "pu_rate",
        "su_rate",
        "min_pu_rate",
        "total_rate",
        "rate_per_user",
        "n_relayed",
        "primary_power_w",
        "consumed_power_w",
        "min_user_rate",
        "jain_index",
    ):
        assert np.isclose(theirs[name], ours[name], rtol=1e-3, atol=1e-3)[unique].mean() > 0.95, (
            name
        )
    assert (ours["status"] == "infeasible").sum() > n_drops
    assert np.isclose(ours["min_pu_rate"][ours["scenario"] == "binding"], 32).sum() > n_drops


@pytest.mark.parametrize("name", reference_cases.names())
def test_the_reference_cases(page, name):
    problem, expected, _ = reference_cases.load(name)
    (found,) = solved_in(page, [problem], max_nodes=100_000)
    assert found["status"] == expected["status"]
    if expected["status"] == "optimal":
        assert found["objective"] == pytest.approx(expected["objective"], rel=2e-6)
        assert audit(problem, allocation_of(found)).ok


def beyond_the_paper(problem, seed):
    rng = np.random.default_rng(seed)
    return problem.replace(
        su_min_rate=rng.choice([0, 0, 0.3], problem.channels.n_sus),
        sic_residual=problem.sic * rng.choice([0, 1e-4, 0.1]),
        goal=rng.choice(list(GOALS)),
        circuit_power_w=0.1,
        oma=rng.random() < 0.3,
    )


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("extended", [False, True])
def test_awkward_problems_pass_the_packages_audit_and_bounds(page, regime, extended):
    sizes = {"max_subcarriers": 8, "max_users": 3}
    problems = [random_problem(seed, regime, **sizes, sic=seed % 2 > 0) for seed in range(40)]
    if extended:
        problems = [beyond_the_paper(problem, seed) for seed, problem in enumerate(problems)]
    statuses = []
    for problem, found in zip(problems, solved_in(page, problems, max_nodes=300), strict=True):
        ours = solve(problem, max_nodes=300)
        statuses.append(found["status"] == ours.status)
        if found["status"] == ours.status == "infeasible":
            assert found["message"] == ours.message
        if found["allocation"] or ours.allocation:
            assert "infeasible" not in (found["status"], ours.status)
        if found["allocation"] and ours.allocation:
            report, slack = audit(problem, allocation_of(found)), 1e-6 * max(ours.objective, 1)
            assert report.ok and report.objective == pytest.approx(found["objective"], rel=1e-9)
            assert report.objective <= ours.upper_bound + slack
            assert ours.objective <= found["upper_bound"] + slack
    assert np.mean(statuses) > 0.9


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"min_rate": (1, 900, 1)}, "The floor (C2) of PU 1 (900 bit/s/Hz) cannot be met"),
        ({"su_min_rate": (0, 0, 900.5)}, "of SU 2 (900.5 bit/s/Hz) cannot be met"),
        ({"n_subcarriers": 1}, "of PU 1 (1 bit/s/Hz), PU 2 (1 bit/s/Hz) cannot all be met"),
        ({"n_sus": 0, "direct_blocked": True}, "With no SU the relay is never used"),
    ],
)
def test_an_infeasible_problem_names_its_users_as_the_package_does(page, settings, words):
    problem = Scenario(**settings).draw(seed=0)
    (found,) = solved_in(page, [problem])
    assert found["message"] == solve(problem).message
    assert words in found["message"]


def test_a_long_search_runs_to_its_limit_and_says_so(page):
    problem = (
        WEAK.replace(n_pus=8, n_sus=8, min_rate=8, su_weight=4).draw(seed=27).replace(sic=False)
    )
    (found,) = solved_in(page, [problem], max_nodes=3000)
    ours = solve(problem, max_nodes=3000)
    assert found["status"] == ours.status
    assert found["message"].split(". ")[0] == ours.message.split(". ")[0]
    assert found["objective"] <= ours.upper_bound and ours.objective <= found["upper_bound"]


def test_the_pages_audit_finds_what_the_packages_finds(page):
    source = (files("ccrnoma_book.page_solver") / "audit.js").read_text("utf-8")
    run = (
        f"([p, a]) => {{ const MODEL = {{tolerance: {TOLERANCE}}};\n{source}\nreturn audit(p, a) }}"
    )
    rng, seen = np.random.default_rng(0), set()
    for seed in range(150):
        problem = WEAK.replace(n_subcarriers=2, n_pus=2, n_sus=2, relay_alone=seed % 3 == 0)
        allowed = rng.random((2, 2, 2)) < 0.8
        problem = problem.draw(seed=seed).replace(sic=seed % 4 > 0, allowed_pairs=allowed)
        powers_w = 8 * rng.random((3, 2)) * (rng.random((3, 2)) < 0.7)
        values = (*rng.integers(-1, 2, (2, 2)), rng.random(2) < 0.6, *powers_w)
        problem = beyond_the_paper(problem, seed)
        values += (rng.choice([0, 0.3, 1], 2),) * problem.oma
        given = {
            f.name: v.tolist() for f, v in zip(dataclasses.fields(Allocation), values, strict=False)
        }
        ours, theirs = (
            audit(problem, Allocation(**given)),
            page.evaluate(run, [flattened(problem), given]),
        )
        assert set(theirs["violations"]) == {text.split(":")[0] for text in ours.violations}
        assert theirs["objective"] == pytest.approx(ours.objective)
        seen |= set(theirs["violations"])
    assert seen == {"C2", "C3", "C4", "C5", "C6", "C7", "C8", "SIC", "allowed_pairs", "su_min_rate"}


def test_a_stopped_study_reports_no_more_and_frees_its_workers(page):
    slow = dataclasses.asdict(WEAK.replace(n_subcarriers=256, n_pus=16, n_sus=16, min_rate=40))
    calls, status = page.evaluate(
        """async ([slow, scenario]) => {
        let calls = 0;
        const job = {points: Array(9).fill(slow), schemes: ["no-sic"], n_drops: 1000, seed: 0};
        const run = ccrnomaSolver.runStudy({...job, onRows: () => calls++});
        run.stop();
        await run.done;
        const {solutions} = await ccrnomaSolver.solveDrop({scenario, seed: 0, schemes: ["exact"]});
        return [calls, solutions.exact.status];
    }""",
        [slow, dataclasses.asdict(WEAK)],
    )
    assert (calls, status) == (0, "optimal")
