"""Tell the user what a run is doing, and time its stages."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_LINE_EVERY = 5.0  # The least number of seconds between two lines of progress.


class Console:
    """Writes a run's progress to standard error if `talks` is true, and times the run's stages.

    Attributes:
        seconds: The time that each stage has taken, by the stage's name.
    """

    def __init__(self, talks: bool) -> None:
        self._talks = talks
        self.seconds: dict[str, float] = {}
        self._start, self._said = time.perf_counter(), 0.0

    @property
    def elapsed(self) -> float:
        """The seconds since the run began."""
        return time.perf_counter() - self._start

    def say(self, text: str) -> None:
        """Write a line."""
        self._said = self.elapsed
        if self._talks:
            _write(text)

    def report(self, text: str) -> None:
        """Say what a long stage is doing, if nothing has been said for a while."""
        if (now := self.elapsed) - self._said > max(_LINE_EVERY, now / 20):
            self.say(f"  {now:.0f} s: {text}")

    @contextmanager
    def stage(self, name: str, doing: str = "") -> Iterator[None]:
        """Add the block's duration to the stage `name`, and first write the line `doing`."""
        if doing:
            self.say(doing)
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    @contextmanager
    def progress(
        self, first: int, total: int, brief: bool = False
    ) -> Iterator[Callable[[float], None]]:
        """Show the progress of sampling: a bar on a terminal, and plain lines elsewhere.

        Args:
            first: The number of samples that are done already.
            total: The number of samples to reach.
            brief: Whether more samples may follow, so that no share or remaining time can be shown.

        Yields:
            A function to call with the number of samples done.
        """
        if brief:
            yield lambda done: self.report(f"{done:,.0f} samples, and more until they are enough")
            return
        if self._talks and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "sampling {percentage:3.0f}%|{bar}| {n:.0f}/{total} [{elapsed}<{remaining}]"
            with tqdm(total=total, initial=first, bar_format=layout) as bar:
                self._said = math.inf  # lines would break the bar
                yield lambda done: bar.update(min(done, total) - bar.n)
            return
        start = last = time.monotonic()

        def line(done: float) -> None:
            nonlocal last
            now = time.monotonic()
            if done >= total or now - last > max(_LINE_EVERY, (now - start) / 10):
                left = (now - start) * (total - done) / (done - first)
                self.say(f"sampling: {done / total:4.0%} of {total:,}, {left:.0f} s left")
                last = now

        yield line


def warn(text: str) -> None:
    """Write a warning to standard error, even if the run is quiet."""
    _write(f"warning: {text}")


def _write(line: str) -> None:
    with suppress(BrokenPipeError):  # the run goes on, though no one reads its progress any more
        print(line, file=sys.stderr, flush=True)
