"""The part of an exercise that is an estimator, judged by its behaviour over many seeds."""

import copy
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vrlib.course.diagnosis import diagnose, overspent
from vrlib.course.parts import Part, Record, Stop, Variation, library_forbidden, varied
from vrlib.course.trial import Counted, Trial
from vrlib.course.verdict import Verdict, passed


def _pair(result: Any) -> list[float]:
    try:
        value, stderr = result
        return [float(np.asarray(value).item()), float(np.asarray(stderr).item())]
    except (TypeError, ValueError):
        seen = "None. Is a `return` missing?" if result is None else f"{result!r:.60}."
        message = f"It should return two numbers, (value, stderr), but returns {seen}"
        raise Stop("wrong-shape", message) from None


def _run(answer: Any, trial: Trial, entropy: list[int]) -> list[float]:
    """Return the value, the standard error, the evaluations and the draws of one call."""
    # Philox counts the blocks of four numbers it has made, however they were asked for.
    bits = np.random.Philox(entropy)
    arguments = [copy.copy(argument) for argument in trial.args]
    result = _pair(answer(*arguments, np.random.Generator(bits)))
    spent = sum(argument.spent for argument in arguments if isinstance(argument, Counted))
    return [*result, float(spent), 4.0 * float(bits.state["state"]["counter"][0])]


def _seeds_itself(answer: Any) -> bool:
    names = getattr(getattr(answer, "__code__", None), "co_names", ())
    return not {"default_rng", "seed", "RandomState", "Random", "Sobol"}.isdisjoint(names)


@dataclass(frozen=True)
class Estimator(Part):
    """A function whose last argument is ``rng`` and which returns ``(value, stderr)``."""

    trials: Callable[[Variation], list[Trial]]
    advice: str = field(
        default="Compare the mean of one of your terms with the target.", kw_only=True
    )

    def _observe(self, answer: Any, seed: int) -> list[Record]:
        records = []
        for index, trial in enumerate(varied(self.trials, seed)):
            entropy = [seed, zlib.crc32(self.name.encode()), index]
            with library_forbidden():
                first = _run(answer, trial, [*entropy, 0])
            # One call is enough to convict an answer that spends too much, and the rest are slow.
            count = 1 if overspent(trial, np.array([first])) else trial.runs
            runs = [_run(answer, trial, [*entropy, run]) for run in range(count)]
            records.append({"first": first, "runs": runs, "seeds_itself": _seeds_itself(answer)})
        return records

    def _judge(self, data: list[Record], seed: int) -> Verdict:
        trials = varied(self.trials, seed)
        verdicts = [diagnose(trial, record) for trial, record in zip(trials, data, strict=True)]
        worst = min(verdicts, key=lambda verdict: verdict.credit)
        if worst.code in ("no-gain", "weak"):
            # Those call the answer correct, which a bias in another trial disproves.
            worst = next((verdict for verdict in verdicts if verdict.code == "biased"), worst)
        return passed(verdicts[0].message) if worst.passed else worst
