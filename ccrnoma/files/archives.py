"""Named arrays in .npz and .mat files. Shapes are read first, so a huge array is never loaded."""

import math
import re
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ccrnoma.files import links, matlab, storage
from ccrnoma.files.links import PAPER_NAMES, Links, plain
from ccrnoma.files.orientation import orient
from ccrnoma.files.reading import Reading
from ccrnoma.files.variables import NUMBERS, Variables, opened

MAX_ARCHIVE_BYTES = 2**32
_VERSION_NAME = "ccrnoma_channels_format"
_LINK = "|".join(map(plain, [*PAPER_NAMES, *PAPER_NAMES.values()]))
_UNIT = re.compile(rf"({_LINK}|gains?)?units?")
_MAX_UNIT_LENGTH = 4096  # any longer text is not the name of a unit


def read_archive(path: Path, reading: Reading) -> Links:
    with opened(path) as variables:
        if version := variables.get(_VERSION_NAME):
            is_number = version.kind in NUMBERS and math.prod(version.shape) == 1
            storage.check_version(
                version.load().item() if is_number else None, links.FORMAT_VERSION
            )
            reading.ours = True
        prefix, scope = _scope(variables)
        names = {link: prefix + _find(link, scope, prefix) for link in PAPER_NAMES}
        variables |= {prefix + name: variable for name, variable in scope.items()}
        _heed(variables, list(names.values()), reading)
        # Stand-ins that take no memory let the shapes be checked before anything is loaded.
        hollow = {link: np.broadcast_to(0.0, variables[name].shape) for link, name in names.items()}
        shaped = orient(hollow, names, reading)
        links.check_size(*shaped["direct"].shape, shaped["relay_su"].shape[2])  # type: ignore
        gains = {}
        for link, name in names.items():
            numbers = variables[name].load().reshape(variables[name].shape)
            gains[link] = reading.gains(np.atleast_1d(numbers), partial(_place, path, name))
    return orient(gains, names, reading)


def write_archive(stream: BinaryIO, gains: Links, suffix: str, many: bool) -> None:
    arrays: dict[str, Any] = {**gains, "feeder": gains["feeder"][:, :, 0]}
    arrays = {link: values if many else values[0] for link, values in arrays.items()}
    arrays[_VERSION_NAME] = links.FORMAT_VERSION
    if suffix == ".npz":
        np.savez(stream, **arrays)
    else:
        matlab.write(stream, arrays)


def _place(path: Path, name: str, *index: int) -> str:
    if path.suffix.lower() == ".mat":
        return f"{name}({', '.join(str(i + 1) for i in index)})"
    return f"{name}[{', '.join(map(str, index))}]"


def _scope(variables: Variables) -> tuple[str, Variables]:
    """The file's own variables if they name every link, or else the fields of a struct that do."""

    def n_links(scope: Variables) -> int:
        return sum(bool(_matches(link, scope)) for link in PAPER_NAMES)

    scopes = [("", variables)]
    if n_links(variables) < len(PAPER_NAMES):
        for prefix, scope in scopes:  # grows as structs are found within structs
            for name, variable in scope.items():
                if variable.kind == "struct":
                    scopes.append((f"{prefix}{name}.", variable.load()))
    whole = [prefix[:-1] for prefix, scope in scopes if n_links(scope) == len(PAPER_NAMES)]
    if len(whole) > 1:
        raise ValueError(
            f"both {whole[0]} and {whole[1]} hold channels: "
            "save one of them with save(file, '-struct', name)"
        )
    return max(scopes, key=lambda found: n_links(found[1]))


def _matches(link: str, scope: Variables) -> list[str]:
    spellings = (link, PAPER_NAMES[link])
    return [name for name in scope if name in spellings] or [
        name for name in scope if plain(name) in map(plain, spellings)
    ]


def _find(link: str, scope: Variables, prefix: str) -> str:
    found = _matches(link, scope)
    if len(found) > 1:
        raise ValueError(f"both {found[0]} and {found[1]} could be the {link} gains: keep one")
    if not found:
        held = [f"{name} ({variable.kind})" for name, variable in scope.items()]
        raise ValueError(
            f"array {link} (or {PAPER_NAMES[link]}) is missing; {prefix[:-1] or 'the file'} holds "
            f"{', '.join(held[:20]) or 'nothing'}: save four plain arrays, "
            "or in MATLAB one struct of them, as save(file, '-struct', name) does"
        )
    if (kind := scope[found[0]].kind) not in NUMBERS:
        raise ValueError(f"{prefix}{found[0]} must be a full array of numbers, not of type {kind}")
    return found[0]


def _heed(variables: Variables, names: list[str], reading: Reading) -> None:
    """A workspace holds much else, so heed only the gains' own names and units."""
    reading.names([name.rpartition(".")[2] for name in names])
    for name in names:
        reading.unit(name, variables[name].unit)
    for name, variable in variables.items():
        is_text = variable.kind == "char" and math.prod(variable.shape) <= _MAX_UNIT_LENGTH
        if is_text and _UNIT.fullmatch(plain(name.rpartition(".")[2])):
            text = "".join(variable.load().astype(str).ravel())
            reading.unit(f"variable {name}", text.strip())
