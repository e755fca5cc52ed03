import json
import os
import random
import subprocess
import sys
import textwrap
import time
import types

import pytest

from ccrnoma.study import store, versions
from tests.study_support import SMALL, assert_same_results, equal_power, reused, study


@pytest.fixture(autouse=True)
def fine_clock(monkeypatch):
    """``reused`` needs times that never tie, and Windows and macOS tick in up to 100 ns."""
    clock, rng = time.perf_counter, random.Random(0)
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 1e-7 * rng.random())


def test_a_rerun_computes_only_what_is_missing(tmp_path):
    first = study(store=tmp_path, sweep={"min_rate": [0, 1e4]}, n_drops=7)
    wider = {"sweep": {"min_rate": [0, 1, 1e4]}, "schemes": ["no-sic", "exact"], "n_drops": 60}
    second = study(store=tmp_path, **wider)
    assert second.query("scheme == 'exact' and min_rate != 1 and drop < 7")["time_s"].tolist() == (
        first["time_s"].tolist()
    )
    assert_same_results(second, study(**wider))
    files = sorted(tmp_path.glob("*/*"))
    assert study(store=tmp_path, **wider).equals(second)
    assert reused(second, study(store=tmp_path, n_drops=2)) == 2
    assert sorted(tmp_path.glob("*/*")) == files


@pytest.mark.parametrize(
    "change",
    [
        {"scenario": SMALL.replace(noise_dbm=-110.000001)},
        {"seed": 1},
        {"options": {"exact": {"gap": 1e-3}}},
        {"schemes": {"exact": "no-sic"}},
        {"drops": [SMALL.draw(seed=9).channels] * 4},
    ],
)
def test_a_changed_setting_is_recomputed(tmp_path, change):
    first, second = study(store=tmp_path), study(store=tmp_path, **change)
    assert reused(first, second) == 0
    assert_same_results(second, study(**change))


def test_own_drops_are_known_by_their_gains(tmp_path):
    drops = [SMALL.draw(seed=seed).channels for seed in range(4)]
    first = study(store=tmp_path, drops=drops)
    drops[2] = SMALL.draw(seed=9).channels
    second = study(store=tmp_path, drops=drops)
    assert reused(first, second) == 3
    assert_same_results(second, study(drops=drops))


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[: len(text) // 2],
        lambda text: "\0" * len(text),
        lambda text: "[]",
        lambda text: text.replace('"objective": ', '"objective": 1', 1),
    ],
)
def test_a_damaged_chunk_is_recomputed(tmp_path, damage):
    first = study(store=tmp_path, schemes=[equal_power], n_drops=14)
    last = sorted(tmp_path.glob("*/*.json"))[-1]
    last.write_text(damage(last.read_text()))
    second = study(store=tmp_path, schemes=[equal_power], n_drops=14)
    assert reused(first, second) == 10
    assert_same_results(first, second)
    assert study(store=tmp_path, schemes=[equal_power], n_drops=14).equals(second)


def test_a_newer_format_is_refused_and_kept(tmp_path):
    study(store=tmp_path)
    (path,) = tmp_path.glob("*/*.json")
    path.write_text(text := json.dumps(json.loads(path.read_text()) | {"version": 3}))
    with pytest.raises(ValueError, match=r"version 3.*upgrade"):
        study(store=tmp_path)
    assert path.read_text() == text


def test_a_full_disk_costs_no_result(tmp_path, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(store.Store, "write", full)
    with pytest.warns(UserWarning, match="not stored: No space"):
        assert_same_results(study(store=tmp_path), study())


def test_an_exception_is_tried_again(tmp_path):
    def short_of_memory(problem, seed):
        if seed == 2:
            raise MemoryError
        return equal_power(problem)

    with pytest.warns(UserWarning, match="MemoryError"):
        first, second = (study(store=tmp_path, schemes=[short_of_memory]) for _ in range(2))
    assert reused(first, second) == 3


def test_changed_solving_code_is_never_served(tmp_path, monkeypatch):
    package, folder = tmp_path / "package", tmp_path / "store"
    (package / "solvers").mkdir(parents=True)
    (source := package / "solvers" / "search.py").write_text("STEP = 1")

    def restart():
        monkeypatch.setattr("ccrnoma._IMPORTED_AT", source.stat().st_mtime)
        versions.versions.cache_clear()

    monkeypatch.setattr(versions, "_PACKAGE", package)
    try:
        restart()
        first = study(store=folder)
        assert reused(first, study(store=folder)) == 4
        source.write_text("STEP = 2")
        with pytest.warns(UserWarning, match="restart Python"):
            assert reused(first, study(store=folder)) == 0
        assert len(list(folder.iterdir())) == 1
        restart()
        assert reused(first, study(store=folder)) == 0
        assert len(list(folder.iterdir())) == 2
    finally:
        versions.versions.cache_clear()


HEADER = """
import dataclasses, enum, functools, pathlib
from typing import NamedTuple
import numba, numpy as np, pandas as pd
from tests.study_support import equal_power
"""
# Each source defines `scheme`, and VALUE stands for the part that the user edits.
EDITS = {
    "code": "def scheme(p): return equal_power(p, VALUE)",
    "default": "def scheme(p, share=VALUE): return equal_power(p, share)",
    "global": "S = VALUE\ndef scheme(p): return equal_power(p, [S for _ in 'a'][0])",
    "closure": "def make(s): return lambda p: equal_power(p, s)\nscheme = make(VALUE)",
    "helper": "def a(n): return a(n - 1) if n else VALUE\nscheme = lambda p: equal_power(p, a(2))",
    "partial": "scheme = functools.partial(equal_power, share=VALUE)",
    "array": "A = np.zeros(9999); A[5000] = VALUE\ndef scheme(p): return equal_power(p, A.sum())",
    "frame": "F = pd.DataFrame({'a': [VALUE]})\ndef scheme(p): return equal_power(p, F.a[0])",
    "set": "S = {'a', 'b', VALUE}\ndef scheme(p): return equal_power(p, max(S - {'a', 'b'}))",
    "attribute": "def scheme(p): return equal_power(p, scheme.s)\nscheme.s = VALUE",
    "cached": "@functools.cache\ndef a(): return VALUE\ndef scheme(p): return equal_power(p, a())",
    "jitted": "@numba.njit\ndef a(): return VALUE\ndef scheme(p): return equal_power(p, a())",
    "vectorized": "a = np.vectorize(lambda x: VALUE)\ndef scheme(p): return equal_power(p, a(0))",
    "enum": "class E(enum.Enum): A = VALUE\ndef scheme(p): return equal_power(p, E.A.value)",
    "tuple": "class T(NamedTuple): s: float = VALUE\ndef scheme(p): return equal_power(p, T().s)",
    "generated class": """
        C = dataclasses.make_dataclass("C", [("s", float, VALUE)])
        def scheme(p): return equal_power(p, C().s)""",
    "instance": """
        @dataclasses.dataclass
        class Scheme:
            s: float
            def __call__(self, p): return equal_power(p, self.s)
        scheme = Scheme(VALUE)""",
    "base class": """
        class Base:
            @property
            def s(self): return VALUE
        class Scheme(Base):
            def run(self, p): return equal_power(p, self.s)
        scheme = Scheme().run""",
    "module": """
        import types
        helpers = types.ModuleType("helpers")
        exec("def share(): return VALUE", vars(helpers))
        def scheme(p): return equal_power(p, helpers.share())""",
}


def define(source, value):
    notebook = types.ModuleType("__main__")
    exec(HEADER + textwrap.dedent(source).replace("VALUE", repr(value)), vars(notebook))
    return notebook.scheme


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_scheme_is_recomputed_and_an_unchanged_one_is_not(tmp_path, edit):
    first, same, edited = (
        study(store=tmp_path, schemes=[define(EDITS[edit], value)]) for value in (0.5, 0.5, 0.25)
    )
    assert same.equals(first)
    assert edited["primary_power_w"].tolist() == [2.5] * 4


# Each reads the share from somewhere that its fingerprint does not cover.
HIDDEN = {
    "loadtxt": "def scheme(p): return equal_power(p, float(np.loadtxt(VALUE)))",
    "path": "def scheme(p): return equal_power(p, float(pathlib.Path(VALUE).read_text()))",
    "open": """
        def scheme(p):
            with open(VALUE) as file: return equal_power(p, float(next(file)) * len("w"))""",
    "fromregex": """
        def scheme(p):
            return equal_power(p, np.fromregex(VALUE, "(.+)", [("s", float)])["s"][0])""",
    "query": """
        CAP = float(np.loadtxt(VALUE))
        def scheme(p):
            return equal_power(p, pd.DataFrame({"x": [0.25, 0.5]}).query("x <= @CAP").x.max())""",
    "patch": "import math\ndef scheme(p): return equal_power(p, math.patched())",
    "environment": "import os\ndef scheme(p): return equal_power(p, float(os.environ['SHARE']))",
    "import": "def scheme(p):\n  import shares\n  return equal_power(p, shares.SHARE)",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", HIDDEN)
def test_a_hidden_edit_is_noticed_and_its_old_results_never_return(tmp_path, monkeypatch, way):
    def run(share, n_drops):
        (tmp_path / "share.txt").write_text(str(share))
        monkeypatch.setenv("SHARE", str(share))
        monkeypatch.setitem(sys.modules, "shares", types.SimpleNamespace(SHARE=share))
        monkeypatch.setattr("math.patched", lambda: share, raising=False)
        scheme = define(HIDDEN[way], str(tmp_path / "share.txt"))
        return study(store=tmp_path / "store", schemes=["exact", scheme], n_drops=n_drops)

    first = run(0.5, 14)
    assert run(0.5, 14).equals(first)
    with pytest.warns(UserWarning, match="'scheme' no longer gives its stored results"):
        edited = run(0.25, 5)
    assert reused(first, edited) == 5  # the optimum's
    assert run(0.25, 14).query("scheme == 'scheme'")["primary_power_w"].tolist() == [2.5] * 14


def test_a_passing_error_in_the_check_loses_nothing(tmp_path):
    (file := tmp_path / "share.txt").write_text("0.5")
    run = {"store": tmp_path / "store", "schemes": [define(HIDDEN["path"], str(file))]}
    first = study(**run)
    file.unlink()
    with pytest.warns(UserWarning, match="no longer gives|failed on 4"):
        assert set(study(**run)["status"]) == {"error"}
    file.write_text("0.5")
    assert study(**run).equals(first)


def test_own_metrics_and_channels_are_checked_like_schemes(tmp_path, monkeypatch):
    def channels(scenario, seed):
        return scenario.replace(extra_loss_db=float(os.getenv("LOSS"))).draw(seed=seed).channels

    own = {"channels": channels, "metrics": {"m": lambda s: s.objective > float(os.getenv("BAR"))}}
    monkeypatch.setenv("LOSS", "0")
    monkeypatch.setenv("BAR", "0")
    first = study(store=tmp_path, **own)
    assert study(store=tmp_path, **own).equals(first)
    assert reused(first, study(store=tmp_path)) == 0
    for name in ("LOSS", "BAR"):
        monkeypatch.setenv(name, "900")
        with pytest.warns(UserWarning, match="no longer gives"):
            assert_same_results(study(store=tmp_path, **own), study(**own))
        monkeypatch.setenv(name, "0")
        with pytest.warns(UserWarning, match="no longer gives"):
            assert_same_results(study(store=tmp_path, **own), first)


def test_a_scheme_that_cannot_be_fingerprinted_is_recomputed(tmp_path):
    source = "import threading\nL = threading.local()\nL.s = VALUE\n"
    for share in (0.5, 0.25):
        scheme = define(source + "def scheme(p): return equal_power(p, L.s)", share)
        with pytest.warns(UserWarning, match="recomputed on every run"):
            table = study(store=tmp_path, schemes=[scheme])
        assert table["primary_power_w"].tolist() == [10 * share] * 4


def test_fingerprints_survive_a_restart():
    script = (
        "from ccrnoma.study.user_code import UserCode\n"
        "from tests.test_study_store import EDITS, define\n"
        "for source in EDITS.values(): print(UserCode('', define(source, 0.5)).fingerprint)"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script],
            env=os.environ | {"PYTHONHASHSEED": seed},
            cwd=os.path.dirname(os.path.dirname(__file__)),
        ).split()
        for seed in "12"
    )
    assert first == second
    assert len(set(first)) == len(EDITS)
