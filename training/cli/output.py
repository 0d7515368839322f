"""Saving and printing results, whatever has become of the terminal."""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from training.report.contents import sections
from training.report.saving import save
from training.report.terminal import show
from training.results.header import Results


class _Forgiving:
    """A stream that falls silent, rather than failing, once nobody reads it."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EIO, errno.EINVAL):  # the last on Windows
                raise
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def write(self, text: str) -> int:
        with self._guard():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guard():
            self._stream.flush()


@contextlib.contextmanager
def forgiving_streams() -> Iterator[None]:
    """Inside, a closed pipe or terminal cannot stop a command before it has saved its work."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a buyer's name may be beyond the terminal
        sys.stdout.reconfigure(errors="replace")
    out, err = _Forgiving(sys.stdout), _Forgiving(sys.stderr)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        yield
    out.flush()


def publish(out: Path | None, results: Results, policies: dict[str, bytes] | None = None) -> None:
    """Save to `out` if there is one, and then print."""
    if out is not None:
        save(out, results, policies)
    present(out, results)


def present(out: Path | None, results: Results) -> None:
    """Print results, and say where they were saved."""
    show(sections(results))
    if out is not None:
        click.echo(f"Report: {out / 'report.html'}")
