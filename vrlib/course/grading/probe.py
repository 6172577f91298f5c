"""The little that the grader runs inside a student's kernel. It records, and decides nothing."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Any

from vrlib.course.catalogue import load

MAX_WRITTEN_FILE = 100 * 2**20


def prepare(namespace: dict[str, Any]) -> None:
    """Make the kernel fit to run with nobody watching."""
    import matplotlib.pyplot  # noqa: F401  (imported now, so that it costs the student no time)

    # IPython's own `exit` would end the kernel a moment later, during some innocent cell.
    namespace.update(input=lambda prompt="": "", exit=sys.exit, quit=sys.exit)
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with contextlib.suppress(ValueError):  # a lower limit is already in force
            resource.setrlimit(resource.RLIMIT_FSIZE, (MAX_WRITTEN_FILE, MAX_WRITTEN_FILE))


def record(exercise: str, name: str, seed: int, target: str) -> None:
    """Observe one part of the notebook that has just run, and write the record to `target`."""
    namespace = vars(sys.modules["__main__"])
    found = load(exercise).part(name).observe(namespace[name], seed) if name in namespace else None
    Path(target).write_text(json.dumps(found or {"stop": "undefined"}), encoding="utf-8")
