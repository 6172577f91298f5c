"""The exercises of the course. Each is a module of `vrlib.course.checks`, found by its name."""

import importlib
import pkgutil
from dataclasses import dataclass
from functools import cache

from vrlib.course import checks
from vrlib.course.parts import Part

# The version of what a notebook must look like. Every later release must still open this one.
NOTEBOOK_FORMAT = 1


@dataclass(frozen=True)
class Question:
    """A written answer, marked by hand."""

    topic: str
    points: float = 2


@dataclass(frozen=True)
class Exercise:
    """The parts that are checked, and the questions in the order in which they are numbered."""

    parts: tuple[Part, ...]
    questions: tuple[Question, ...]

    @property
    def points(self) -> float:
        return sum(part.points for part in self.parts)

    def part(self, name: str) -> Part:
        for part in self.parts:
            if part.name == name:
                return part
        known = ", ".join(part.name for part in self.parts)
        raise ValueError(f"there is no part {name!r} in this exercise; it has {known}")


@cache
def exercise_names() -> tuple[str, ...]:
    """Return the identifiers: ``01_antithetic_x2`` is checked by ``e01_antithetic_x2.py``."""
    modules = [module.name for module in pkgutil.iter_modules(checks.__path__)]
    return tuple(sorted(name[1:] for name in modules if name[0] == "e" and name[1].isdigit()))


def load(name: str) -> Exercise:
    """Return the exercise with this identifier."""
    if name not in exercise_names():
        raise ValueError(
            f"there is no exercise {name!r}; choose from {', '.join(exercise_names())}"
        )
    return importlib.import_module(f"{checks.__name__}.e{name}").EXERCISE
