"""A Jupyter kernel for code that may loop, flood, swell or die."""

import contextlib
import logging
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

import nbformat
import psutil
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionComplete, DeadKernelError

from vrlib.course.grading.results import MEGABYTE, Limits

PROBE = "__import__('importlib').import_module('vrlib.course.grading.probe')"
START_SECONDS = 120
POLL_SECONDS = 0.05
MESSAGE_BYTES = 500  # charged for each message, so that a flood of empty ones also ends

# The rest of the grader's environment, with its tokens and passwords, is not passed on.
_INHERITED = (
    *("PATH", "HOME", "LANG", "LC_ALL", "LD_LIBRARY_PATH", "PYTHONPATH", "MPLCONFIGDIR"),
    *("SYSTEMROOT", "USERPROFILE", "APPDATA", "LOCALAPPDATA"),
)
_SETTINGS = {
    "VRLIB_GRADING": "1",
    "MPLBACKEND": "agg",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
}
_SILENT = logging.Logger("vrlib.kernel", logging.CRITICAL)


class Fault(Exception):  # noqa: N818
    """The kernel is gone. `status` names the cause."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class _Client(NotebookClient):
    """Counts output instead of keeping it, and remembers the last error."""

    printed = 0
    error = ""

    def process_message(self, msg: dict[str, Any], cell: Any, cell_index: int) -> None:
        content = msg["content"]
        if msg["msg_type"] == "status" and content["execution_state"] == "idle":
            raise CellExecutionComplete
        if msg["msg_type"] == "error":
            self.error = f"{content['ename']}: {content['evalue']}"[:300]
        self.printed += MESSAGE_BYTES + len(str(content))


class Kernel:
    """One kernel of this Python, whatever kernel the notebook names, working in `folder`."""

    def __init__(self, folder: Path, limits: Limits, cancelled: threading.Event) -> None:
        self._limits, self._cancelled = limits, cancelled
        self._fault: Fault | None = None
        self._family: set[psutil.Process] = set()
        manager = AsyncKernelManager(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            connection_file=str(folder / "kernel.json"),
            log=_SILENT,
        )
        # A socket file cannot clash with another kernel's port, but its path must be short.
        if sys.platform != "win32" and len(os.fsencode(folder)) < 90:
            manager.transport, manager.ip = "ipc", str(folder / "k")
        self._client = _Client(
            nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell()]),
            km=manager,
            allow_errors=True,
            record_timing=False,
            shutdown_kernel="immediate",
            startup_timeout=START_SECONDS,
            extra_arguments=["--InteractiveShell.xmode=Minimal"],
            log=_SILENT,
        )
        (folder / "work").mkdir(exist_ok=True)
        environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        environment |= _SETTINGS | dict.fromkeys(("IPYTHONDIR", "TMPDIR", "TEMP"), str(folder))
        self._stack = contextlib.ExitStack()
        self._stack.enter_context(
            self._client.setup_kernel(
                cleanup_kc=True,
                cwd=folder / "work",
                env=environment,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
        )
        self._process = psutil.Process(manager.provisioner.pid)  # type: ignore[union-attr]
        try:
            if error := self.run(f"{PROBE}.prepare(globals())", START_SECONDS):
                raise RuntimeError(f"the grading kernel cannot start: {error}")
        except BaseException:
            self.close()
            raise

    def run(self, source: str, seconds: float) -> str:
        """Run code and return its error, or "". Raise `Fault` if the kernel did not survive."""
        self._client.error, done = "", threading.Event()
        watchdog = threading.Thread(target=self._watch, args=(seconds, done), daemon=True)
        watchdog.start()
        try:
            self._client.execute_cell(nbformat.v4.new_code_cell(source), 0, store_history=False)
        except DeadKernelError:
            self._fault = self._fault or Fault("crashed", "ended the kernel")
        finally:
            done.set()
            watchdog.join()
        if fault := self._fault or self._flooded():
            raise fault
        return self._client.error

    def close(self) -> None:
        """End the kernel and every process that it started."""
        self._kill()
        self._stack.close()

    def _flooded(self) -> Fault | None:
        if self._client.printed > self._limits.output:
            return Fault("output", f"printed more than {self._limits.output // MEGABYTE} MB")
        return None

    def _watch(self, seconds: float, done: threading.Event) -> None:
        deadline, polls = time.monotonic() + seconds, 0
        while not self._fault and not done.wait(POLL_SECONDS):
            polls += 1
            if polls % 10 == 0:  # listing children reads the whole process table
                self._find_family()
            if time.monotonic() > deadline or self._cancelled.is_set():
                self._fault = Fault("timeout", f"was stopped after {seconds:.0f} s")
            elif self._memory() > self._limits.memory:
                used = f"used more than {self._limits.memory // MEGABYTE} MB of memory"
                self._fault = Fault("memory", used)
            else:
                self._fault = self._flooded()
        if self._fault:
            self._kill()

    def _find_family(self) -> None:
        with contextlib.suppress(psutil.Error):
            self._family.update(self._process.children(recursive=True))

    def _memory(self) -> int:
        total = 0
        for process in (self._process, *self._family):
            with contextlib.suppress(psutil.Error):
                total += process.memory_info().rss
        return total

    def _kill(self) -> None:
        self._find_family()
        for process in (self._process, *self._family):
            with contextlib.suppress(psutil.Error):
                process.kill()
