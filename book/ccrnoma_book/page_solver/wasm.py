"""Translate numba's LLVM code to WebAssembly: python -m ccrnoma_book.page_solver.wasm FILE

This file and memory.js are all that lean on numba's inner workings.
"""

import os
import re
import sys
from pathlib import Path
from typing import Any

_TARGET = "wasm32-unknown-unknown"
# Optimised code has the offsets of 64-bit pointers baked in, so LLVM optimises only afterwards.
_NUMBA = {"OPT": "0", "CPU_NAME": "generic", "LOOP_VECTORIZE": "0", "SLP_VECTORIZE": "0"}


def translated(function: Any, signature: tuple[Any, ...]) -> bytes:
    """One object file, which runs with no linker. It exports the function as ``solve``."""
    import llvmlite.binding as llvm

    function.compile(signature)
    name = function.overloads[signature].fndesc.mangled_name
    text = re.sub(r"(?m)^target .*$", "", function.inspect_llvm(signature))
    text = text.replace(" common ", " internal ")  # WebAssembly has no common symbols
    text, count = re.subn(
        rf"(?m)^(define .*@{name}\(.*) {{$", r'\1 "wasm-export-name"="solve" {', text
    )
    if count != 1:
        raise RuntimeError("this numba names its functions in a new way: mend page_solver/wasm.py")

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(_TARGET).create_target_machine(
        reloc="static", codemodel="small"
    )
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = _TARGET, str(machine.target_data)
    for part in (*module.functions, *module.global_variables):
        if not part.is_declaration and part.name != name:
            part.linkage = "internal"
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def main(target: Path) -> None:
    if "numba" in sys.modules:
        raise RuntimeError("numba was loaded too early, and would optimise for 64-bit pointers")
    os.environ.update({f"NUMBA_{name}": value for name, value in _NUMBA.items()})
    from ccrnoma_book.page_solver import entry

    target.write_bytes(translated(entry.solve, entry.SIGNATURE))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
