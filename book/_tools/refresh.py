"""Re-execute notebooks and store their outputs.

With no arguments, it runs every chapter and every solution.
"""

import argparse
import re
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

ROOT = Path(__file__).resolve().parents[2]
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
# No version number, so that a notebook does not change with the Python that ran it.
LANGUAGE = {"name": "python", "file_extension": ".py", "pygments_lexer": "ipython3"}
# A warning names the kernel's temporary file, and repeats the line that raised it.
WARNING_ORIGIN = re.compile(r"(?m)^.*?\.py:\d+: (\w+Warning: .*\n)(  .*\n)?")


def stored_notebooks() -> list[Path]:
    """Return the notebooks that keep their outputs."""
    found = [*ROOT.glob("book/**/*.ipynb"), *ROOT.glob("solutions/*.ipynb")]
    return sorted(path for path in found if ".ipynb_checkpoints" not in path.parts)


def refresh(path: Path) -> None:
    """Run one notebook, and write it back only if every cell succeeds."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook,
        timeout=600,
        kernel_name="python3",
        record_timing=False,
        extra_arguments=["--IPKernelApp.log_level=ERROR"],
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
    ).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                output.text = WARNING_ORIGIN.sub(r"\1", output.text)
    notebook.metadata.update(kernelspec=KERNEL, language_info=LANGUAGE)
    path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")


def main() -> int:
    """Refresh the notebooks named on the command line, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path)
    failures = 0
    for path in parser.parse_args().notebooks or stored_notebooks():
        started = time.perf_counter()
        try:
            refresh(path)
        except (CellExecutionError, OSError) as error:
            print(f"{path.name} was left unchanged:\n{error}", file=sys.stderr)
            failures += 1
        else:
            print(f"{time.perf_counter() - started:5.1f} s  {path.name}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
