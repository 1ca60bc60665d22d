"""The errors that the package raises on purpose."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager


class RadheatError(Exception):
    """The base class of the errors that this package raises on purpose.

    Its message says what is wrong and what to do about it, so no traceback is needed.

    Attributes:
        exit_status: The exit status of the ``radheat`` command: 2 for a `CaseError`, and else 1.
    """

    exit_status = 1


class CaseError(RadheatError):
    """The input is wrong: a key of the case, a file that the case names, or a function's argument.

    Attributes:
        key: The dotted key at fault, such as ``"time.step"``. It is empty if no single key is.
        reason: What is wrong, and the remedy.
    """

    exit_status = 2

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}" if self.key else self.reason


class RunError(RadheatError):
    """The input was accepted, but the run could not finish, as when a solve does not converge."""


class SolveFailed(RunError):
    """The equations of a time step could not be solved."""


class Runaway(SolveFailed):
    """A source grows with the temperature faster than its heat can leave."""


class Interrupted(KeyboardInterrupt):
    """A signal stopped the run, after its progress was saved."""

    def __init__(self, signal_number: int, message: str = "interrupted") -> None:
        super().__init__(signal_number, message)
        self.signal_number = signal_number
        self.exit_status = 128 + signal_number

    def __str__(self) -> str:
        return str(self.args[1])


@contextmanager
def under_key(prefix: str) -> Iterator[None]:
    """Put `prefix` before the key of any CaseError raised inside."""
    try:
        yield
    except CaseError as error:
        raise CaseError(f"{prefix}.{error.key}" if error.key else prefix, error.reason) from None


@contextmanager
def in_sample(number: int) -> Iterator[None]:
    """Name a sample in any CaseError that its own microstructure causes."""
    try:
        yield
    except CaseError as error:
        raise CaseError(error.key, f"in sample {number}, {error.reason}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message that names the known word nearest to `word`, and lists them."""
    names = list(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.5)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Known: {', '.join(names[:40]) or 'none'}."


def match_name(name: str, known: Collection[str], what: str) -> str:
    """The known name that `name` spells, in any letter case if that leaves no doubt."""
    alike = [other for other in known if other.lower() == name.strip().lower()]
    if name not in known and len(alike) != 1:
        raise CaseError("", f"there is no {what} named {name!r}. {suggestion(name, known)}")
    return name if name in known else alike[0]
