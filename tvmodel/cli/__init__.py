"""The `tvmodel` command.

Modules here import NumPy, SymPy and CVXPY only once a command runs, which keeps `--help` quick.
"""

import sys
from typing import Annotated

import typer

import tvmodel
from tvmodel.cli.ampl import FLAG, LIST_OPTIONS, answer_stub
from tvmodel.cli.commands import certify, check, solve, verify
from tvmodel.cli.sensitivity import sensitivity
from tvmodel.cli.studies import multistart, sweep
from tvmodel.cli.terminal import guarded, say, tolerate_any_encoding

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"tvmodel {tvmodel.__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", "-v", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Solve smooth constrained optimisation problems through feasible points, and certify the answers.

    For AMPL and Pyomo: tvmodel STUB -AMPL [option=value ...]. `tvmodel -=` lists those options.

    Exit status: 0 success, 1 no success, 2 bad input.
    """


for _command in (solve, certify, verify, sensitivity, check, multistart, sweep):
    app.command()(guarded(_command))


def main() -> None:
    """Run the command line."""
    tolerate_any_encoding()
    if FLAG not in sys.argv[1:] and sys.argv[1:] != [LIST_OPTIONS]:
        app(prog_name="tvmodel")
    else:
        try:
            guarded(answer_stub)(arguments=sys.argv[1:])
        except typer.Exit as ending:
            sys.exit(ending.exit_code)
