"""The errors that opnep raises on purpose."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """What the user gave cannot be used. The message names the place and the cause."""


class LinearSolveError(ArithmeticError):
    """A matrix is singular, or its iterative solver did not converge."""


class ConvergenceWarning(UserWarning):
    """A solve returned without a solution."""


class PerformanceWarning(UserWarning):
    """A solve takes a slow path. `explain` tells more."""


class KinkWarning(UserWarning):
    """A solution has other derivatives on either side."""


class Interrupted(KeyboardInterrupt):
    """A signal ended a solve between two steps."""

    def __init__(self, signal: int, checkpoint: Path | None) -> None:
        kept = f"; {printable(str(checkpoint))} has what is needed to resume" if checkpoint else ", with no checkpoint"
        super().__init__(f"interrupted{kept}")
        self.signal, self.checkpoint = signal, checkpoint

    def __reduce__(self) -> tuple[type, tuple[int, Path | None]]:
        return type(self), (self.signal, self.checkpoint)


@contextmanager
def place(name: str) -> Iterator[None]:
    """Put `name` in front of the message of an input error raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__


def quoted(text: object, limit: int = 60) -> str:
    """A user's text in quotes, on one line, with its control characters escaped."""
    text = str(text)
    shown = json.dumps(text if len(text) <= limit else text[:limit] + "...", ensure_ascii=False)
    return printable(shown)


def printable(text: str) -> str:
    """The text, with an escape in place of each character that would steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among the known ones."""
    names = [str(each) for each in known]
    folded = {each.casefold(): each for each in names}
    if nearest := get_close_matches(str(name)[:100].casefold(), folded, n=1):
        hint = f"did you mean {quoted(folded[nearest[0]])}?"
    else:
        hint = f"expected one of {', '.join(map(printable, names))}" if names else "there is none"
    return InputError(f"unknown {kind} {quoted(name)}; {hint}")
