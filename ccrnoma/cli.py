"""The command line: ``ccrnoma solve``."""

import argparse
import contextlib
import os
import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from ccrnoma import parameters
from ccrnoma._version import __version__
from ccrnoma.files import links, load_drops, save_solution, solutions, storage
from ccrnoma.model import checks
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.goals import GOALS
from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import OWN_CHANNEL_SETTINGS, PRESETS, Scenario
from ccrnoma.solution import Solution
from ccrnoma.solving import METHODS, option_names, solve

_FILE_OPTIONS = ("values", "noise_dbm", "axes", "decimal", "columns", "sheet", "rows_per_drop")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0 for any answer, "infeasible" included, and 2 for an error."""
    try:
        given = _parser().parse_args(arguments)
        # Whatever a solver prints must not end up inside the JSON.
        with contextlib.redirect_stdout(sys.stderr):
            solution = _solve(given)
        try:
            text = solutions.to_json(solution) if given.json else _describe(solution)
            encoding = sys.stdout.encoding or "utf-8"
            print(text.encode(encoding, "replace").decode(encoding), end="", flush=True)
        finally:
            if given.output is not None:
                save_solution(solution, given.output)
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 2
    except (ValueError, MemoryError, ImportError) as error:
        _say(f"error: {str(error) or 'out of memory'}")
        return 2
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    return 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ccrnoma", allow_abbrev=False)
    parser.description = "Resource allocation for MC-NOMA with cognitive relaying."
    parser.add_argument("--version", action="version", version=f"ccrnoma {__version__}")
    command = parser.add_subparsers(required=True, metavar="solve").add_parser(
        "solve",
        help="solve one drop",
        description="Solve one drop, from a file or from a preset and a seed.",
        epilog="For sweeps, run the notebooks with papermill.",
        allow_abbrev=False,
    )
    pairs: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME=VALUE"}
    add = command.add_argument_group("the problem").add_argument
    add("file", nargs="?", metavar="FILE", help="channels in .csv, .tsv, .txt, .xlsx, .npz or .mat")
    add("--preset", help=f"draw the channels instead: {' or '.join(PRESETS)}")
    add("--seed", type=int, help="of the drawn channels and of random pairing (default 0)")
    add("--set", **pairs, help="a scenario setting, such as min_rate=1,2,4; may be repeated")
    add = command.add_argument_group("reading FILE").add_argument
    add("--values", help=f"what its numbers are: {', '.join(links.VALUES)} (default linear)")
    add("--noise-dbm", type=float, metavar="DBM", help="noise on one subcarrier, to divide by")
    add("--axes", help="the order of its arrays, such as subcarrier,user,drop")
    add("--decimal", metavar="MARK", help="its decimal mark, where that is unclear")
    add("--columns", metavar="NAMES", help="if it has no header, such as feeder,direct_1,...")
    add("--sheet", metavar="NAME", help="which sheet of a workbook")
    add("--rows-per-drop", type=int, metavar="N", help="of a table, where that is unclear")
    add("--drop", type=int, help="which of its drops, counted from 0")
    add = command.add_argument_group("solving").add_argument
    add("--method", default="exact", help=f"{', '.join(METHODS)} (default exact)")
    add("--gap", type=float, help="stop at this relative gap (default 1e-6; polyblock 1e-2)")
    add("--time-limit-s", type=float, default=60.0, metavar="SECONDS", help="(default 60)")
    add("--option", **pairs, help="a method's option, such as variant=paper; may be repeated")
    add = command.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON for a program, and nothing else")
    add("--output", metavar="FILE", help="also save the solution, as .json or .mat")
    return parser


def _solve(given: argparse.Namespace) -> Solution:
    if given.output is not None:
        storage.checked_path(given.output, solutions.SUFFIXES)
    settings = {name: parameters.setting(name, text) for name, text in _pairs("--set", given.set)}
    options = {name: parameters.scalar(text) for name, text in _pairs("--option", given.option)}
    problem = _drawn(given, settings) if given.file is None else _from_file(given, settings)
    own = [name for name in option_names(given.method) if name not in ("gap", "time_limit_s")]
    checks.known(f"option of method {given.method!r}", options, own)
    if given.method == "random-pairing":
        options.setdefault("seed", given.seed or 0)
    return solve(
        problem, method=given.method, gap=given.gap, time_limit_s=given.time_limit_s, **options
    )


def _pairs(flag: str, texts: list[str]) -> list[tuple[str, str]]:
    for text in texts:
        if "=" not in text:
            raise ValueError(f"{flag} takes NAME=VALUE, not {text!r}")
    return [(n.strip().replace("-", "_"), v) for n, v in (text.split("=", 1) for text in texts)]


def _drawn(given: argparse.Namespace, settings: dict[str, Any]) -> Problem:
    if given.preset is None and given.seed is None:
        raise ValueError("give a FILE, or a preset and a seed: --preset table-1 --seed 0")
    for name in (*_FILE_OPTIONS, "drop"):
        if getattr(given, name) is not None:
            raise ValueError(f"{_flag(name)} describes a FILE: change a preset with --set")
    preset = "table-1" if given.preset is None else given.preset
    return Scenario.preset(preset, **settings).draw(seed=given.seed or 0)


def _from_file(given: argparse.Namespace, settings: dict[str, Any]) -> Problem:
    if given.preset is not None or (given.seed is not None and given.method != "random-pairing"):
        raise ValueError("give a FILE, or --preset and --seed, but not both")
    for name in settings:
        if name not in OWN_CHANNEL_SETTINGS:
            usable = ", ".join(OWN_CHANNEL_SETTINGS)
            raise ValueError(f"{name} has no effect on a FILE: set {usable}")
    try:
        drops = load_drops(given.file, **{name: getattr(given, name) for name in _FILE_OPTIONS})
    except ValueError as error:
        raise ValueError(_with_flags(str(error))) from None
    if given.drop is None and len(drops) > 1:
        raise ValueError(f"{given.file} holds {len(drops)} drops: pick one with --drop, from 0")
    channels = drops[checks.integer("--drop", given.drop or 0, 0, len(drops) - 1)]
    scenario = Scenario(n_pus=channels.n_pus, n_sus=channels.n_sus, **settings)
    return Problem(channels, **scenario.problem_settings(channels.n_subcarriers))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _with_flags(message: str) -> str:
    """The loader's advice, in the command line's spelling."""
    message = re.sub(r"\b(values|axes|decimal|columns)='([^']*)'", r"--\1 \2", message)
    message = re.sub(r"\bsheet=(?=['\"])", "--sheet ", message)
    return re.sub(r"(?<= )(noise_dbm|rows_per_drop)\b", lambda name: _flag(name[0]), message)


def _say(message: str) -> None:
    print("ccrnoma:", " ".join(message.split()), file=sys.stderr)


def _describe(solution: Solution) -> str:
    problem, allocation = solution.problem, solution.allocation
    lines = [
        f"Status       {solution.status}",
        f"Method       {solution.method}",
        f"Goal         {problem.goal}: {GOALS[problem.goal].about}",
        f"Objective    {_shown(solution.objective, '.8g')}",
        f"Upper bound  {_shown(solution.upper_bound, '.8g')}",
        f"Consumed     {_shown(solution.consumed_power_w, '.8g')}" + " W" * bool(allocation),
        f"Gap          {_shown(solution.gap, '.1e')}",
    ]
    lines += [f"Note         {solution.message}"] * bool(solution.message)
    if allocation is not None:
        counted = ["Users and subcarriers are counted from 0: PU 0 is a file's first PU."]
        for part in (_users(solution), _subcarriers(allocation), _prices(solution), counted):
            lines += ["", *part]
    return "\n".join(lines) + "\n"


def _shown(value: float | None, form: str) -> str:
    return "none" if value is None else format(value, form)


def _users(solution: Solution) -> Iterator[str]:
    yield "User    Rate (bit/s/Hz)     Floor"
    for kind, rates, floors in (
        ("PU", solution.pu_rates, solution.problem.min_rate),
        ("SU", solution.su_rates, solution.problem.su_min_rate),
    ):
        for user, rate in enumerate(() if rates is None else rates):
            floor = f" {floors[user]:9.4g}" * bool(kind == "PU" or floors.any())
            yield f"{kind} {user:<4} {rate:15.4f}{floor}"


def _subcarriers(a: Allocation) -> Iterator[str]:
    powers = (a.primary_power_w, a.relay_pu_power_w, a.relay_su_power_w)
    header = "Subcarrier  Mode       PU   SU  Primary (W)  Relay to PU (W)  Relay to SU (W)"
    yield header + "  PU's time share" * (a.pu_time_share is not None)
    row = "{:>10}  {:<8} {:>4} {:>4} {:12.5g} {:16.5g} {:16.5g}".format
    for n, (pu, su) in enumerate(zip(a.pu, a.su, strict=True)):
        mode = "relayed" if a.relayed[n] else "direct" if pu >= 0 else "idle"
        users = ("-" if user < 0 else user for user in (pu, su))
        share = f" {a.pu_time_share[n]:16.4f}" if a.pu_time_share is not None else ""
        yield row(n, mode, *users, *(power[n] for power in powers)) + share * bool(a.relayed[n])
    yield row("Total", "", "", "", *(power.sum() for power in powers))


def _prices(solution: Solution) -> Iterator[str]:
    problem, prices = solution.problem, solution.prices
    if prices is None:
        yield "No prices: other powers would do better with this choice of users."
        return
    yield "Price of (estimated)"
    for station, price in (
        ("Primary", prices.primary_budget_w),
        ("Relay's", prices.secondary_budget_w),
    ):
        yield f"{station + ' budget':<16} {_shown(price, '.4g'):>10}  objective gained per extra W"
    for kind, floors, of_floors in (
        ("PU", problem.min_rate, prices.min_rate),
        ("SU", problem.su_min_rate, prices.su_min_rate),
    ):
        for user in floors.nonzero()[0]:
            name = f"Floor of {kind} {user}"
            yield f"{name:<16} {of_floors[user]:10.4g}  objective lost per extra bit/s/Hz"
