"""plotly.js without the kinds of plot that the book never draws.

Its maps and 3D scenes are most of its size, and of the time that a page takes to start it. The
bundle is a row of modules, each ``var name=wrap(…);``, that run when called as ``name()``. The
last one registers every kind of plot.
"""

import re

TRACE_TYPES = ("bar", "heatmap")  # beside scatter, which is part of the core

_REGISTER = re.compile(r"\.register\(\[((?:[\w$]+\(\),){30,}[\w$]+\(\))\]\)")
_CALL = re.compile(r"(?<![\w$])([\w$]+)\(\)")
_ES_MODULE = re.compile(r"[ ,]([\w$]+)=[\w$]+\(\(\)=>\{")


def slim(bundle: str) -> str:
    """The bundle with ``TRACE_TYPES`` alone, or all of it if it is laid out in another way."""
    register = _REGISTER.search(bundle)
    wrap = re.search(r'var [\w$]+=([\w$]+)\([\w$]+=>\{"use strict";[\w$]+\.version="', bundle)
    if not (register and wrap):
        return bundle
    head, *parts = re.split(rf"(?=var [\w$]+={re.escape(wrap[1])}\()", bundle)
    modules = {part[len("var ") : part.index("=")]: part for part in parts}

    def trace_type(entry: str) -> str | None:
        index = modules[_CALL.findall(modules[entry])[0]]
        found = re.search(r'moduleType:"trace",name:"(\w+)"', index)
        return found[1] if found else None

    wanted = [name for name in _CALL.findall(register[1]) if trace_type(name) in TRACE_TYPES]
    if len(wanted) != len(TRACE_TYPES):
        return bundle
    last = list(modules)[-1]
    modules[last] = modules[last].replace(register[1], ",".join(f"{name}()" for name in wanted))
    needed = _called_from(last, modules)
    return head + "".join(code for name, code in modules.items() if name in needed)


def _called_from(start: str, modules: dict[str, str]) -> set[str]:
    # An ES module has another wrapper, so it stays in the text of the module before it.
    holders = {name: name for name in modules}
    for holder, code in modules.items():
        holders = dict.fromkeys(_ES_MODULE.findall(code), holder) | holders
    reached, waiting = set(), {start}
    while waiting:
        reached |= waiting
        calls = {call for name in waiting for call in _CALL.findall(modules[name])}
        waiting = {holders[call] for call in calls if call in holders} - reached
    return reached
