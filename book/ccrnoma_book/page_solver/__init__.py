"""The exact method for the published pages: the package's own code, compiled to WebAssembly.

``entry`` and ``wasm`` make the solver. Around it, in a worker, run ``drops.js``, ``audit.js``,
``conflict.js`` and ``worker.js``. ``pool.js`` is what a page calls.
"""

import base64
import hashlib
import json
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import ccrnoma
from ccrnoma.auditing import TOLERANCE
from ccrnoma.model.goals import GOALS
from ccrnoma.solving import DEFAULT_GAPS
from ccrnoma.study.plan import SEEDS_PER_STUDY, Study
from ccrnoma.study.schemes import BUILT_IN

SCHEMES = ("exact", "no-sic", "random-pairing", "direct-only", "oma")
_HERE = Path(__file__).parent
_WORDS = "../../_static/live/words.js"
_WORKER_FILES = (_WORDS, "memory.js", "drops.js", "audit.js", "conflict.js", "worker.js")


def script(wasm: bytes) -> str:
    """All of it as one classic script, which defines ``ccrnomaSolver``."""
    # Imported late, since ``wasm`` must set numba up before anything loads it.
    from ccrnoma.solvers.exact import NODES_TO_EXPLAIN
    from ccrnoma.solvers.exact.entry import Result
    from ccrnoma.solvers.exact.search import LIMIT_NAMES

    empty = Study(None, sweep=None, schemes=["exact"], n_drops=1, seed=0)
    model = {
        "columns": list(empty.table(empty.done)),
        "gap": DEFAULT_GAPS["exact"],
        "goals": {name: vars(goal) for name, goal in GOALS.items()},
        "limit_names": LIMIT_NAMES,
        "nodes_to_explain": NODES_TO_EXPLAIN,
        "result_fields": Result._fields,
        "max_nodes": {scheme: BUILT_IN[scheme][0]["max_nodes"] for scheme in SCHEMES},
        "seeds_per_study": SEEDS_PER_STUDY,
        "tolerance": TOLERANCE,
    }
    shared = f'"use strict";\nconst MODEL = {json.dumps(model)};\n'
    worker = shared + "".join((_HERE / name).read_text("utf-8") for name in _WORKER_FILES)
    return (
        f"(() => {{\n{shared}const WORKER_SOURCE = {json.dumps(worker)};\n"
        f'const WASM_BASE64 = "{base64.b64encode(wasm).decode()}";\n'
        f"{(_HERE / 'pool.js').read_text('utf-8')}}})();\n"
    )


def compiled() -> bytes:
    """The WebAssembly. It takes a minute to make, so it is kept under a digest of its sources."""
    sources = [*(Path(ccrnoma.__file__).parent / "solvers").rglob("*.py"), *_HERE.glob("*.py")]
    parts = [path.read_bytes() for path in sorted(sources)]
    parts += [metadata.version(name).encode() for name in ("numba", "llvmlite", "numpy")]
    kept = _HERE / "__pycache__" / f"{hashlib.sha256(b''.join(parts)).hexdigest()[:16]}.wasm"
    if not kept.exists():
        kept.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=kept.parent) as folder:
            draft = Path(folder, kept.name)
            subprocess.run([sys.executable, "-m", f"{__name__}.wasm", draft], check=True)
            draft.replace(kept)
    return kept.read_bytes()
