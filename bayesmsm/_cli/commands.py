"""The `bayesmsm` command. Heavy imports wait until a command runs, so that help is quick."""

from __future__ import annotations

import gc
import os
import sys
import tomllib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import App, Parameter
from cyclopts.help import DefaultFormatter, PanelSpec
from rich.box import ASCII
from rich.text import Text

from bayesmsm._cli.streams import escape_what_cannot_be_shown, outlast_closed_pipes
from bayesmsm._cli.suite import locate, suite
from bayesmsm._errors import BayesMSMError, BayesMSMWarning
from bayesmsm._files import user_path, write_csv

app = App(
    name="bayesmsm",
    help="Bayesian multi-state survival models.",
    result_action="return_value",
    # The usual frames are not ASCII.
    help_formatter=DefaultFormatter(panel_spec=PanelSpec(box=ASCII)),
    error_formatter=lambda error: Text(f"Error: {error}"),
)
Flag = Annotated[bool, Parameter(negative="")]


def _if_given(path: Path | None) -> Path | None:
    return None if path is None else user_path(path)


@app.command
def run(
    spec: str,
    /,
    *,
    data: Path | None = None,
    out: Path | None = None,
    method: Literal["nuts", "laplace", "map", "ml"] | None = None,
    overwrite: Flag = False,
) -> None:
    """Run a specification, and write summary.csv, fit.nc, report.html and any strategies.csv.

    Parameters
    ----------
    spec
        A TOML file, or a name from `bayesmsm list`.
    data
        A file to use in place of the specification's data.
    out
        The folder for the results; by default results/NAME.
    method
        By default the specification's, or nuts.
    overwrite
        Replace the results of another analysis in that folder.
    """
    from bayesmsm._cli import running

    running.run(spec, _if_given(data), _if_given(out), method, overwrite)


@app.command
def check(spec: str, /, *, data: Path | None = None) -> None:
    """Check the data and the model, and print the transition counts and the priors.

    Parameters
    ----------
    spec
        A TOML file, or a name from `bayesmsm list`.
    data
        A file to use in place of the specification's data.
    """
    from bayesmsm._cli import running

    running.check(spec, _if_given(data))


@app.command(name="list")
def list_suite() -> None:
    """List the ready-made specifications."""
    for name, path in suite().items():
        print(f"{name:<24}{tomllib.loads(path.read_text(encoding='utf-8'))['title']}")


@app.command
def new(name: str, folder: Path, /) -> None:
    """Copy a ready-made specification, with its data, as a starting point.

    Parameters
    ----------
    name
        A name from `bayesmsm list`.
    folder
        Where to put the copy.
    """
    from bayesmsm._cli import running

    running.new(name, user_path(folder))


@app.command
def report(fit: Path, /, *, out: Path | None = None) -> None:
    """Write the report of a saved fit.

    Parameters
    ----------
    fit
        A saved fit, such as results/cav/fit.nc.
    out
        The HTML file; by default beside the fit.
    """
    from bayesmsm._cli import running

    running.report(user_path(fit), _if_given(out))


@app.command
def simulate(
    spec: str, /, *, out: Path | None = None, seed: int | None = None, overwrite: Flag = False
) -> None:
    """Simulate histories as a specification's simulation table says, or else like its data.

    Parameters
    ----------
    spec
        A TOML file, or a name from `bayesmsm list`.
    out
        The CSV file; by default NAME-simulated.csv.
    seed
        In place of the specification's.
    overwrite
        Replace that file if it exists.
    """
    from bayesmsm._cli.simulating import simulate_table
    from bayesmsm._cli.specification import Specification

    path = locate(spec)
    out = _if_given(out) or Path(f"{path.stem}-simulated.csv")
    if out.exists() and not overwrite:
        raise BayesMSMError(f"{out} exists. Choose another file with --out, or use --overwrite.")
    table = simulate_table(Specification.read(path), seed)
    write_csv(table, out)
    print(f"Wrote {len(table):,} simulated rows to {out}.")


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake prints its message and gives exit status 2."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    escape_what_cannot_be_shown()
    with warnings.catch_warnings():
        warnings.simplefilter("default", BayesMSMWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments)
        except (BayesMSMError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            return 130
    return 0


def script() -> int:
    """`main` as a process of its own, which can spare itself most garbage collection."""
    gc.set_threshold(500_000)
    outlast_closed_pipes()
    status = main()
    gc.freeze()
    return status
