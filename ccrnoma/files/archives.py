"""Named arrays in .npz and .mat files. Shapes are read first, so a huge array is never loaded."""

import math
import re
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ccrnoma.files import links, storage
from ccrnoma.files.links import PAPER_NAMES, Links, plain
from ccrnoma.files.orientation import orient
from ccrnoma.files.reading import Reading
from ccrnoma.files.variables import Variable, Variables, mat_variables, npz_variables

MAX_ARCHIVE_BYTES = 2**32
_VERSION_NAME = "ccrnoma_channels_format"
_LINK = "|".join(map(plain, [*PAPER_NAMES, *PAPER_NAMES.values()]))
_UNIT = re.compile(rf"({_LINK}|gains?)?units?")
_damage_reported = partial(
    storage.damage_reported, "written by numpy.savez or by MATLAB's save -v7 or -v7.3"
)


def read_archive(path: Path, reading: Reading) -> Links:
    with ExitStack() as stack:
        stream = stack.enter_context(path.open("rb"))
        with _damage_reported():
            lister = npz_variables if path.suffix.lower() == ".npz" else mat_variables
            variables = lister(stream, stack)
        if version := variables.get(_VERSION_NAME):
            with _damage_reported():
                is_number = math.prod(version.shape) == 1 and not version.not_numbers
                found = version.load().item() if is_number else None
            storage.check_version(found, links.FORMAT_VERSION)
            reading.ours = True
        prefix, scope = _scope(variables)
        names = {link: prefix + _find(link, scope, prefix) for link in PAPER_NAMES}
        variables |= {prefix + name: variable for name, variable in scope.items()}
        _heed(variables, list(names.values()), reading)
        count = sum(math.prod(variables[name].shape) for name in names.values())
        if count > links.MAX_FILE_GAINS:
            raise ValueError(f"{count:,} gains are over the limit of {links.MAX_FILE_GAINS:,}")
        # Stand-ins that take no memory let the shapes be checked before anything is loaded.
        hollow = {link: np.broadcast_to(0.0, variables[name].shape) for link, name in names.items()}
        shaped = orient(hollow, names, reading)
        links.check_size(*shaped["direct"].shape, shaped["relay_su"].shape[2])  # type: ignore
        gains = {}
        for link, name in names.items():
            with _damage_reported():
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
        # Compression brings a checksum, so damage is noticed.
        storage.library("scipy.io").savemat(stream, arrays, oned_as="column", do_compression=True)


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
                with _damage_reported():
                    if fields := variable.fields():
                        scopes.append((f"{prefix}{name}.", fields))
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
        held = [_described(name, variable) for name, variable in scope.items()]
        raise ValueError(
            f"array {link} (or {PAPER_NAMES[link]}) is missing; {prefix[:-1] or 'the file'} holds "
            f"{', '.join(held[:20]) or 'nothing'}: save four plain arrays, "
            "or in MATLAB one struct of them, as save(file, '-struct', name) does"
        )
    if kind := scope[found[0]].not_numbers:
        raise ValueError(f"{prefix}{found[0]} must be a full array of numbers, not of type {kind}")
    return found[0]


def _described(name: str, variable: Variable) -> str:
    return f"{name} ({variable.not_numbers})" if variable.not_numbers else name


def _heed(variables: Variables, names: list[str], reading: Reading) -> None:
    """A workspace holds much else, so heed only the gains' own names and units."""
    reading.names([name.rpartition(".")[2] for name in names])
    for name in names:
        reading.unit(name, variables[name].unit)
    for name, variable in variables.items():
        if _UNIT.fullmatch(plain(name.rpartition(".")[2])):
            with _damage_reported():
                unit = variable.text()
            reading.unit(f"variable {name}", unit)
