"""A progress bar on one line, which terminals and notebooks both redraw in place."""

import sys
import time

WIDTH = 30
SECONDS_BETWEEN_REDRAWS = 0.2


class Progress:
    """Counts evaluations towards a total, which a run to a tolerance raises round by round."""

    def __init__(self, visible: bool = False) -> None:
        self.visible = visible
        self.done = self.total = 0
        self._drawn = -SECONDS_BETWEEN_REDRAWS

    def expect(self, evaluations: int) -> None:
        """Add a round to the total."""
        self.total += evaluations

    def add(self, evaluations: int) -> None:
        """Count finished evaluations, and redraw if it is time."""
        self.done += evaluations
        if self.visible and time.monotonic() - self._drawn >= SECONDS_BETWEEN_REDRAWS:
            self._draw(end="")

    def close(self) -> None:
        """Leave the bar at where the run ended, and start a new line."""
        if self.visible and self.total:
            self._draw(end="\n")

    def _draw(self, end: str) -> None:
        share, self._drawn = self.done / self.total, time.monotonic()
        bar = ("#" * int(WIDTH * share)).ljust(WIDTH, "-")
        line = f"\r[{bar}] {share:4.0%}  {self.done:,} of {self.total:,} evaluations"
        print(line, end=end, file=sys.stderr, flush=True)
