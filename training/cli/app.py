"""The `corp-env` command."""

import contextlib
import importlib
import pkgutil
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

import corp_env
from corp_env.errors import InputError, describe_exit, out_of_memory, unknown
from training.cli.output import forgiving_streams


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(corp_env.__version__)
def cli() -> None:
    """Find out how far a seller who learns reserve prices can be manipulated."""


@contextlib.contextmanager
def _early_exits_as_failures() -> Iterator[None]:
    """Turn an exit from a user's code, or a lack of memory, into a one-line failure.

    Left alone, such an exit would pass for success or for Ctrl-C, or would print nothing.
    """
    try:
        yield
    except (SystemExit, EOFError, BrokenPipeError, click.Abort, click.exceptions.Exit) as error:
        raise click.ClickException(describe_exit(error)) from error
    except Exception as error:
        advice = out_of_memory(error)
        if advice:
            raise click.ClickException(advice) from error
        raise


def _register_commands() -> None:
    """Add to `cli` every Click command in a module of this folder with "_command" in its name.

    Each one's callback is replaced by one that runs inside `_early_exits_as_failures`.
    """
    for found in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if "_command" not in found.name:
            continue
        module = importlib.import_module(f"training.cli.{found.name}")
        for command in vars(module).values():
            if isinstance(command, click.Command) and command.callback:
                guard = _early_exits_as_failures()
                command.callback = guard(command.callback)
                cli.add_command(command)


_register_commands()


def _print_to_stderr(heading: str, message: object) -> None:
    """Print a message to standard error, on one line."""
    one_line = " ".join(str(message).split())
    click.echo(f"{heading}: {one_line}", err=True)


def _show_warning(message: Warning | str, *_where: object, **_more: object) -> None:
    """Print a warning without the file and line that Python would add."""
    _print_to_stderr("Warning", message)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, or 2 for an error of use, 1 for a failure, 130 if interrupted."""
    if arguments is None:
        arguments = sys.argv[1:]
    with forgiving_streams():
        return _exit_code_of(list(arguments) or ["--help"])


def _run_command(arguments: list[str]) -> None:
    """Run the command that the first argument names."""
    name = arguments[0]
    if not name.startswith("-") and name not in cli.commands:
        raise InputError(unknown("command", name, cli.commands))
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        cli.main(arguments, "corp-env", standalone_mode=False)


def _exit_code_of(arguments: list[str]) -> int:
    """Run a command, print any expected error as one line, and return the exit code."""
    try:
        _run_command(arguments)
    except InputError as error:
        _print_to_stderr("Error", error)
        return 2
    except click.ClickException as error:
        _print_to_stderr("Error", error.format_message())
        return error.exit_code
    except click.Abort:
        _print_to_stderr("Stopped", "interrupted. A sweep keeps its finished cells.")
        return 130
    except OSError as error:
        _print_to_stderr("Error", error)
        return 1
    return 0
