"""Which parameters a running notebook has set, and a guard against changes that come too late."""

import ast
import copy
import difflib
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

_INJECTED_HEADING = "# Parameters\n"
_PAPERMILL_NAMES = {"PAPERMILL_INPUT_PATH", "PAPERMILL_OUTPUT_PATH"}
_OWN_SCOPE = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef, ast.Lambda, ast.comprehension)


class _Cell(NamedTuple):
    sets: set[str]
    uses: set[str]
    is_injected: bool = False

    @property
    def reads_parameters(self) -> bool:
        return {"globals", "parameters"} <= self.uses

    @property
    def borrows(self) -> set[str]:
        """The names that it sets for work of its own, such as the variable of a loop."""
        return self.sets & self.uses if self.uses - self.sets else set()

    def declares(self, own: Collection[str]) -> bool:
        """Whether it is the parameters cell. One of plain values may have misspelt a name."""
        found = all(_is_near(name, self.sets, 1.0 if self.uses else 0.7) for name in own)
        return found and not self.is_injected and not self.borrows >= set(own)


def given_names(
    namespace: Mapping[str, Any],
    own: Collection[str],
    accepted: Collection[str],
    settings: Collection[str],
) -> tuple[set[str], set[str]]:
    """The names meant as parameters, misspelt ones too, and those of them that papermill set.

    IPython's record of the cells run tells what is left from before the latest run of the
    parameters cell, such as a line that has since been deleted. A plain script has no record.
    """
    cells = [_cell(source) for source in namespace.get("_ih", [])]
    cells = [cell for cell in cells if not cell.reads_parameters]
    starts = [index for index, cell in enumerate(cells) if cell.declares(own)]
    start = max(starts, default=0)
    left_over = set().union(*(cell.sets for cell in cells[:start]))
    left_over -= set().union(*(cell.sets for cell in cells[start:]))
    names, injected = {*own, *(set(accepted) - left_over)}, set()
    for index, cell in enumerate(cells[start:]):
        unused = cell.sets - cell.uses  # a name that its cell also uses is that cell's business
        if cell.is_injected:
            injected |= cell.sets - _PAPERMILL_NAMES
        elif starts and index == 0:
            names |= unused | (cell.sets & set(settings))
        else:  # a cell of plain values is taken to be about parameters, so a near miss counts
            near, likeness = [*own, *settings], 1.0 if cell.uses else 0.85
            names |= {name for name in unused if _is_near(name, near, likeness)}
    return (names | injected) & namespace.keys(), injected


def _is_near(name: str, others: Collection[str], likeness: float) -> bool:
    return bool(difflib.get_close_matches(name, others, 1, likeness))


@dataclass
class Guard:
    """Refuses cells while ``current()`` is not as ``applied``, and takes back what they borrow."""

    namespace: dict[str, Any]
    current: Callable[[], dict[str, Any]]
    own: Collection[str]
    watched: Collection[str]
    applied: dict[str, Any]
    lent: Collection[str] = ()

    def switch(self, is_on: bool) -> None:
        """Lift any earlier guard, and put this one in its place if ``is_on``."""
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if shell is not None and shell.user_ns is self.namespace:
            for earlier in [each for each in shell.ast_transformers if isinstance(each, Guard)]:
                shell.ast_transformers.remove(earlier)
                shell.events.unregister("post_execute", earlier.take_back)
            if is_on:  # of IPython's hooks, only a transformer can stop a cell before it runs
                shell.ast_transformers.append(self)
                shell.events.register("post_execute", self.take_back)

    def visit(self, node: ast.AST) -> ast.AST:
        from IPython.core.error import InputRejected

        cell = _names_in(node)
        self.lent = () if cell.declares(self.own) else cell.borrows.intersection(self.watched)
        if cell.reads_parameters or cell.sets.intersection(self.watched) or not cell.uses:
            return node
        try:
            now = self.current()
        except ValueError as error:
            raise InputRejected(f"{error}. Mend or remove that line, and run all cells") from None
        changed = [name for name in now | self.applied if now.get(name) != self.applied.get(name)]
        if changed:
            raise InputRejected(
                f"{', '.join(changed)} changed after the set-up cell read the parameters, so this "
                "cell would mix old and new values. Make the change in the parameters cell, and "
                "run all cells again; for a variable of your own, choose another name"
            )
        self.namespace.update(now)  # the parameters cell may have put raw values back
        return node

    def take_back(self) -> None:
        for name in sorted(self.lent):
            self.namespace[name] = value = copy.deepcopy(self.applied.get(name))
            print(f"{name} is {value!r} again: only the parameters cell changes it for good.")
        self.lent = ()


@lru_cache(maxsize=4096)
def _cell(source: str) -> _Cell:
    try:
        cell = _names_in(ast.parse(source))
    except (SyntaxError, ValueError):
        return _Cell(set(), set())
    return cell._replace(is_injected=source.startswith(_INJECTED_HEADING))


def _names_in(tree: ast.AST) -> _Cell:
    """The global variables that some code sets or deletes, in any way, and the names it reads."""
    sets, waiting = set(), [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            sets.add(node.id)
        waiting += [n for n in ast.iter_child_nodes(node) if not isinstance(n, _OWN_SCOPE)]
    loops = [node.target for node in ast.walk(tree) if isinstance(node, ast.For)]
    counters = [node for target in loops for node in ast.walk(target)]  # a loop uses its variable
    names = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
    uses = {name.id for name in names if isinstance(name.ctx, ast.Load) or name in counters}
    return _Cell({name for name in sets if not name.startswith("_")}, uses)
