"""What the commands do."""

from __future__ import annotations

import hashlib
import json
import re
import secrets
import shlex
import shutil
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import bayesmsm as bm
from bayesmsm._cli.economics import analyse, strategies_table, wants_workbook
from bayesmsm._cli.model_files import FILE_KEYS
from bayesmsm._cli.outputs import Outputs, report_settings
from bayesmsm._cli.specification import Specification, Table
from bayesmsm._cli.suite import locate
from bayesmsm._display import as_text, bullets
from bayesmsm._errors import BayesMSMError, listing
from bayesmsm._files import WriteError, replacing, require_no_folder, write_csv, write_together
from bayesmsm._inference.estimate import METHODS, NORMAL_DRAWS, Estimate
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.resampling import Errors, require_units
from bayesmsm._inference.result import as_fit, record_of
from bayesmsm._inference.settings import Sampler
from bayesmsm._inference.storage import to_bytes
from bayesmsm._inference.table_storage import table_hash
from bayesmsm._model.priors.summary import prior_table
from bayesmsm._presentation.reports.report_files import own_files, tables_folder
from bayesmsm._progress import showing, step
from bayesmsm._public import contents, wrap
from bayesmsm._threads import usable_cores

_FIT, _SUMMARY, _STRATEGIES, _REPORT = "fit.nc", "summary.csv", "strategies.csv", "report.html"
_TABLES = tables_folder(Path(_REPORT)).name
_WORKBOOK = "economics.xlsx"
_RESULTS = (_FIT, _SUMMARY, _STRATEGIES, _WORKBOOK, _REPORT, _TABLES)
_MARK = ".bayesmsm-run"


def _decisive(sampler: Table) -> Table:
    """Those arguments of `fit` that decide the draws."""
    return {key: value for key, value in sampler.items() if key not in ("cores", "progress")}


def _unnamed(arguments: Table) -> Table:
    """Those of a model, without the names of its states, which decide no result."""
    return {key: value for key, value in arguments.items() if key != "state_names"}


def _prepare(
    specification: Specification, data: Path | None, method: str | None = None
) -> tuple[Posterior, Outputs]:
    """Check all of a specification, fitting nothing."""
    model = specification.model()
    outputs = Outputs(specification)
    method, sampler = specification.sampler(method)
    settings = Sampler.checked(**_decisive((bm.fit.__kwdefaults__ or {}) | sampler))
    usable_cores(sampler.get("cores"))
    posterior = Posterior.of(model, specification.histories(data))
    n_draws = NORMAL_DRAWS
    if any(Errors.checked(**specification.errors(method))):
        require_units(posterior)
    if method not in METHODS:
        settings.require_room_for(posterior.tied.parameters.n_working)
        n_draws = settings.chains * settings.draws
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.BayesMSMWarning)  # these values are not estimates
        outputs.rehearse(posterior, n_draws)
    return posterior, outputs


def check(name: str, data: Path | None) -> None:
    """Print what a fit would start from."""
    specification = Specification.read(locate(name))
    if not specification.has_model:
        report_settings(specification)
        print(analyse(specification, None, data, base_only=True).model)
        return
    posterior, _ = _prepare(specification, data)
    checked, priors = contents(posterior.data), prior_table(posterior.prior)
    counts = checked.counts()  # of which markers alone give none
    sections = [*checked.overview(), *bullets(posterior.notes), *([counts] if len(counts) else [])]
    sections += posterior.tied.definition.sections()
    verdict = "The model can be fitted to these data. Nothing has been fitted yet."
    print(as_text([*sections, priors.attrs["reference"], priors, verdict]))


def run(
    name: str, data: Path | None, out: Path | None, method: str | None, overwrite: bool
) -> None:
    """Fit, save, and then do the rest."""
    path = locate(name)
    specification = Specification.read(path)
    folder = out or Path("results") / path.stem
    words = ["bayesmsm", "run", name]
    if data:
        words += ["--data", str(data)]
    if method:
        words += ["--method", method]
    # Where the locale lacks a letter of a file's name, Python holds its bytes in disguise.
    command = shlex.join(words).encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    origin = {"specification": specification.text, "command": command}
    if specification.has_model:
        _run_fit(specification, data, folder, method, overwrite, origin)
    elif method:
        raise BayesMSMError("This specification fits nothing, so leave --method out.")
    else:
        settings = report_settings(specification)
        with showing(settings["progress"]), step("cost-effectiveness"):
            analysis = replace(contents(analyse(specification, None, data)), run=origin)
        mark = _mark([_unnamed(specification.tables["economics"]), analysis.facts])
        _claim(folder, mark, overwrite, repeatable=True)
        _begin(folder, mark, {})
        result = wrap(bm.CostEffectiveness, analysis)
        _write_strategies(specification, result, folder)
        bm.report(result, folder / _REPORT, title=specification.title, **settings)
    print(f"\nWrote {listing(_present(folder))} in {folder}.")


def _run_fit(
    specification: Specification,
    data: Path | None,
    folder: Path,
    method: str | None,
    overwrite: bool,
    origin: dict[str, str],
) -> None:
    posterior, outputs = _prepare(specification, data, method)
    method, sampler = specification.sampler(method)
    # Only what decides the fit counts, so predictions can be added and the run repeated.
    model, checked = contents(posterior.model), contents(posterior.data)
    inputs = [_unnamed(model.arguments()), checked.arguments(), table_hash(checked.table)]
    errors = specification.errors(method)
    mark = _mark([*inputs, method, _decisive(sampler) | errors])
    is_random = method not in METHODS or "bootstrap" in errors
    _claim(folder, mark, overwrite, repeatable=not is_random or "seed" in sampler)
    fit = _fit(posterior, method, errors if method in METHODS else sampler, origin)
    _save(fit, folder, mark)
    write_csv(fit.summary(), folder / _SUMMARY)
    print(fit, flush=True)
    result = outputs.economics(fit, folder)
    if result is not None:
        print()
        _write_strategies(specification, result, folder)
    outputs.write_report(fit, folder / _REPORT, result)


def _fit(
    posterior: Posterior, method: str, options: Table, origin: dict[str, str]
) -> bm.Fit | bm.PointFit:
    """A fit that records its specification and command, with any seed that was drawn for it."""
    fitters: dict[str, Callable[..., bm.Fit | bm.PointFit]] = {"ml": bm.fit_ml, "map": bm.fit_map}
    fit = fitters.get(method, bm.fit)(posterior.model, posterior.data, **options)
    fitted = record_of("fit", fit)
    seed = fitted.seed if isinstance(fitted, Estimate) else bm.Fit(fitted).settings["seed"]
    if seed is not None and "seed" not in options:
        origin = origin | {"command": f"{origin['command']}  # with seed = {seed} under [sampler]"}
    return as_fit(replace(fitted, provenance=replace(fitted.provenance, run=origin)))


def _write_strategies(
    specification: Specification, result: bm.CostEffectiveness, folder: Path
) -> None:
    write_csv(strategies_table(result), folder / _STRATEGIES)
    print(result, flush=True)
    if wants_workbook(specification):
        result.to_excel(folder / _WORKBOOK)


def _mark(facts: list[object]) -> str:
    return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()


def _present(folder: Path) -> list[str]:
    return [name for name in _RESULTS if (folder / name).exists()]


def _begin(folder: Path, mark: str, first: dict[Path, bytes]) -> None:
    """In one step: write the first results, mark the folder, and remove an earlier run's."""
    results = [folder / name for name in _RESULTS if folder / name not in first]
    stale = [path for path in results if path.is_file() and path.name != _TABLES]
    write_together(first | {folder / _MARK: mark.encode()}, [*stale, *own_files(folder / _REPORT)])


def _save(fit: bm.Fit | bm.PointFit, folder: Path, mark: str) -> None:
    """Save a fit. It is not lost if an earlier result cannot go, as when Excel has one open."""
    try:
        _begin(folder, mark, {folder / _FIT: to_bytes(record_of("fit", fit))})
    except WriteError as error:
        spare = folder / f"unplaced-fit-{secrets.token_hex(4)}.nc"
        fit.save(spare)
        raise WriteError(
            f"{error} The earlier results stand, and the new fit is kept as {spare}, which "
            "`bayesmsm report` can write up."
        ) from error


def _claim(folder: Path, mark: str, overwrite: bool, *, repeatable: bool) -> None:
    """Make sure, before the fit, that its results can be written and will replace nothing else."""
    present, marked = _present(folder), folder / _MARK
    same = repeatable and marked.is_file() and marked.read_bytes() == mark.encode()
    if present and not (overwrite or same):
        raise BayesMSMError(
            f"{folder} holds other results ({listing(present)}). Choose another folder with --out, "
            "or replace them with --overwrite."
        )
    require_no_folder(folder / _FIT)
    for place in {folder, *(path.parent for path in own_files(folder / _REPORT))}:
        with replacing(place / f"{_MARK}-probe"):
            pass
        (place / f"{_MARK}-probe").unlink()


def report(path: Path, out: Path | None) -> None:
    """Write up a saved fit, as its specification asked if it had one."""
    fit = bm.load(path)
    origin = record_of("fit", fit).provenance.run
    out = out or path.with_name(_REPORT if path.stem == Path(_FIT).stem else f"{path.stem}.html")
    if out.resolve() == path.resolve():
        raise BayesMSMError(f"The report would replace the fit {path}. Name another with --out.")
    if "specification" in origin:
        specification = Specification.parse(origin["specification"], path.parent)
        # A file from someone else must not choose where this machine connects to.
        specification.table("sensitivity").pop("scheduler", None)
        # The fit holds what these files held, wherever they are now.
        saved = contents(fit.model).arguments()
        specification.table("model").update({key: saved[key] for key in FILE_KEYS if key in saved})
        outputs = Outputs(specification)
        outputs.write_report(fit, out, outputs.economics(fit, out.parent))
    else:
        bm.report(fit, out)
    print(f"Wrote {out}.")


def new(name: str, folder: Path) -> None:
    """Copy a specification with its data."""
    source = locate(name)
    specification = Specification.read(source)
    data, target = specification.data_file(None), folder / source.name
    if taken := [path for path in (target, folder / data.name) if path.exists()]:
        raise BayesMSMError(f"{listing(taken)} would be overwritten. Choose another folder.")
    line = f"file = {json.dumps(data.name)}"
    text = re.sub(r"(?m)^(dataset|file) *=.*$", lambda _: line, specification.text, count=1)
    with replacing(target) as file:
        file.write(text.encode())
    shutil.copyfile(data, folder / data.name)
    if "dataset" in specification.tables["data"] and not (folder / "DATA-SOURCES.md").exists():
        shutil.copyfile(data.with_name("README.md"), folder / "DATA-SOURCES.md")
    print(f"Wrote {target} and its data. Edit it, then: bayesmsm run {shlex.quote(str(target))}")
