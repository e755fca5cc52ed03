"""A field added to ``Problem`` is refused by name by all code that has not been taught it."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from ccrnoma import Problem, Scenario, audit, load_solution, save_solution, solve
from ccrnoma.files import solutions
from ccrnoma.solvers import polyblock
from ccrnoma.solvers.support import Support
from ccrnoma.solving import METHODS
from ccrnoma_book.greedy import greedy

STORED = Path(__file__).parents[1] / "stored"
CHANNELS = Scenario(n_subcarriers=2, n_pus=1, n_sus=2).draw().channels
CHANGES = [{"su_floor": 1.0}, {"su_floor": np.array([0.0, 1.0])}, {"mask": np.zeros(2)}]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LaterProblem(Problem):
    su_floor: object = 0.0
    mask: object = None


@pytest.mark.parametrize("change", CHANGES, ids=str)
@pytest.mark.parametrize("method", [*METHODS, "greedy"])
def test_every_method_refuses_it(method, change):
    problem, (name,) = LaterProblem(CHANNELS, **change), change
    with pytest.raises(ValueError, match=f"method '{method}' does not support {name}"):
        greedy(problem) if method == "greedy" else solve(problem, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_at_its_default_it_changes_nothing(method):
    later = solve(LaterProblem(CHANNELS, su_floor=np.zeros(2)), method=method)
    assert later.objective == solve(Problem(CHANNELS), method=method).objective > 0


@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_the_audit_refuses_it(change):
    allocation, (name,) = solve(Problem(CHANNELS)).allocation, change
    with pytest.raises(ValueError, match=f"the audit cannot check {name}"):
        audit(LaterProblem(CHANNELS, **change), allocation)


def test_a_declaration_opens_only_its_own_method_and_not_the_audit(monkeypatch):
    monkeypatch.setattr(polyblock, "SUPPORT", Support({*polyblock.SUPPORT.settings, "su_floor"}))
    problem = LaterProblem(CHANNELS, su_floor=1.0)
    with pytest.raises(ValueError, match="the audit cannot check su_floor"):
        solve(problem, method="polyblock")
    with pytest.raises(ValueError, match="method 'exact' does not support su_floor"):
        solve(problem)


@pytest.mark.parametrize("version", [1, 2])
def test_stored_files_load_with_its_default(monkeypatch, version):
    monkeypatch.setattr(solutions, "Problem", LaterProblem)
    solution = load_solution(STORED / f"format-{version}" / "solution.json")
    assert solution.problem.su_floor == 0 and solution.objective > 0


def test_version_3_files_neither_gain_nor_lose_it(tmp_path):
    solution, path = solve(LaterProblem(CHANNELS)), tmp_path / "s.json"
    save_solution(solution, path)
    files = path, STORED / "format-3" / "solution.json"
    written, stored = (json.loads(file.read_bytes()) for file in files)
    for part in ("problem", "allocation"):
        assert list(written[part]) == list(stored[part])
    changed = dataclasses.replace(solution, problem=LaterProblem(CHANNELS, su_floor=1.0))
    with pytest.raises(ValueError, match="version 3 cannot hold su_floor"):
        save_solution(changed, path)
