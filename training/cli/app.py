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
def _to_the_end() -> Iterator[None]:
    """Around a command's work. Unhandled, these would pass for success or Ctrl-C, or be silent."""
    try:
        yield
    except (SystemExit, EOFError, BrokenPipeError, click.Abort, click.exceptions.Exit) as error:
        raise click.ClickException(describe_exit(error)) from error
    except Exception as error:
        if advice := out_of_memory(error):
            raise click.ClickException(advice) from error
        raise


# Every command in this folder's modules is one of the program's.
for _found in pkgutil.iter_modules([str(Path(__file__).parent)]):
    if "_command" in _found.name:
        for _command in vars(importlib.import_module(f"training.cli.{_found.name}")).values():
            if isinstance(_command, click.Command) and _command.callback:
                _command.callback = _to_the_end()(_command.callback)
                cli.add_command(_command)


def _complain(kind: str, message: object) -> None:
    click.echo(f"{kind}: {' '.join(str(message).split())}", err=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, or 2 for an error of use, 1 for a failure, 130 if interrupted."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    with forgiving_streams():
        return _run(arguments)


def _run(arguments: list[str]) -> int:
    try:
        if not arguments[0].startswith("-") and arguments[0] not in cli.commands:
            raise InputError(unknown("command", arguments[0], cli.commands))
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("Warning", message)
            cli.main(arguments, "corp-env", standalone_mode=False)
    except InputError as error:
        _complain("Error", error)
        return 2
    except click.ClickException as error:
        _complain("Error", error.format_message())
        return error.exit_code
    except click.Abort:
        _complain("Stopped", "interrupted. A sweep keeps its finished cells.")
        return 130
    except OSError as error:
        _complain("Error", error)
        return 1
    return 0
