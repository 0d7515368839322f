"""Saving and printing results, whatever has become of the terminal."""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import click

from training.report.contents import sections
from training.report.saving import PAGE, save
from training.report.terminal import show
from training.results.header import Results

_READER_IS_GONE = (errno.EPIPE, errno.EIO, errno.EINVAL)
"""The errors of writing to a closed pipe, to a closed terminal, and to a closed pipe on Windows."""


class _ForgivingStream:
    """Wraps an output stream, which then falls silent rather than failing once nobody reads it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    @contextlib.contextmanager
    def _silenced_if_closed(self) -> Iterator[None]:
        """If the reader turns out to be gone, send all further output to the null device."""
        try:
            yield
        except OSError as error:
            if error.errno not in _READER_IS_GONE:
                raise
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def write(self, text: str) -> int:
        with self._silenced_if_closed():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._silenced_if_closed():
            self._stream.flush()


@contextlib.contextmanager
def forgiving_streams() -> Iterator[None]:
    """Inside, a closed pipe or terminal cannot stop a command before it has saved its work."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # the terminal may lack a letter of a buyer's name
    stdout = _ForgivingStream(sys.stdout)
    stderr = _ForgivingStream(sys.stderr)
    with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
        yield
    stdout.flush()


def publish(out: Path | None, results: Results, policies: dict[str, bytes] | None = None) -> None:
    """Save results and policies to the folder `out`, if there is one, and then print them."""
    if out is not None:
        save(out, results, policies)
    present(out, results)


def present(out: Path | None, results: Results) -> None:
    """Print results that are already saved in the folder `out`, if any, and their page's path."""
    show(sections(results))
    if out is not None:
        click.echo(f"Report: {out / PAGE}")
