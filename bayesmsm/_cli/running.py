"""What the commands do."""

from __future__ import annotations

import hashlib
import json
import re
import shlex
import shutil
import warnings
from pathlib import Path
from typing import Any, cast

import bayesmsm as bm
from bayesmsm._cli.economics import analyse, strategies_table
from bayesmsm._cli.outputs import Outputs
from bayesmsm._cli.specification import Specification
from bayesmsm._cli.suite import locate
from bayesmsm._display import as_text
from bayesmsm._errors import BayesMSMError, listing
from bayesmsm._files import replacing, write_csv
from bayesmsm._inference import nuts
from bayesmsm._inference.posterior import Setting
from bayesmsm._inference.table_storage import table_hash

_RESULTS = ("fit.nc", "summary.csv", "strategies.csv", "report.html", "report-tables")
_MARK = ".bayesmsm-run"


def _prepare(specification: Specification, data: Path | None) -> tuple[Setting, Outputs]:
    """Check all of a specification, fitting nothing."""
    model, outputs, sampler = (
        specification.model(),
        Outputs(specification),
        specification.sampler(None)[1],
    )
    defaults = bm.fit.__kwdefaults__ or {}
    nuts.Sampler.checked(
        **{k: v for k, v in (defaults | sampler).items() if k not in ("cores", "progress")}
    )
    setting = Setting.of(model, specification.histories(data))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.BayesMSMWarning)  # these values are not estimates
        outputs.rehearse(setting)
    return setting, outputs


def check(name: str, data: Path | None) -> None:
    """Print what a fit would start from."""
    specification = Specification.read(locate(name))
    if not specification.has_model:
        print(analyse(specification, None, data, base_only=True).model)
        return
    setting, _ = _prepare(specification, data)
    priors = setting.prior_table()
    sections: list[Any] = [
        *setting.histories._sections()[:2],
        *(f"- {note}" for note in setting.notes),
    ]
    model, table = setting.structure.model, cast(Any, setting.histories)
    sections += [
        bm.transition_counts(table) if model._multi_state else table._counts(),
        *model._sections(),
    ]
    print(as_text([*sections, priors.attrs["reference"], priors, "The data and the model agree."]))


def run(
    name: str, data: Path | None, out: Path | None, method: str | None, overwrite: bool
) -> None:
    """Fit, save, and then do the rest."""
    path = locate(name)
    specification, folder = Specification.read(path), out or Path("results") / path.stem
    words = [
        "bayesmsm",
        "run",
        name,
        *["--data", str(data)] * bool(data),
        *["--method", str(method)] * bool(method),
    ]
    record = {"specification": specification.text, "command": shlex.join(words)}
    if specification.has_model:
        _run_fit(specification, data, folder, method, overwrite, record)
    elif method:
        raise BayesMSMError("This specification fits nothing, so leave --method out.")
    else:
        result = analyse(specification, None, data)
        result._run, mark = record, _mark([specification.tables["economics"], result._facts])
        _claim(folder, mark, overwrite, repeatable=True)
        _clear(folder, mark, keep="")
        _write_strategies(result, folder)
        bm.report(result, folder / "report.html", title=specification.title)
    print(f"\nWrote {listing(_present(folder))} in {folder}.")


def _run_fit(
    specification: Specification,
    data: Path | None,
    folder: Path,
    method: str | None,
    overwrite: bool,
    record: dict[str, str],
) -> None:
    setting, outputs = _prepare(specification, data)
    (method, sampler), model, histories = (
        specification.sampler(method),
        setting.structure.model,
        setting.histories,
    )
    # Only what decides the fit counts, so predictions can be added and the run repeated.
    decisive = {key: value for key, value in sampler.items() if key not in ("cores", "progress")}
    mark = _mark(
        [model._arguments(), histories._options, table_hash(histories._table), method, decisive]
    )
    _claim(folder, mark, overwrite, repeatable=method != "nuts" or "seed" in sampler)
    if method == "nuts":
        fit: bm.Fit | bm.PointFit = bm.fit(model, histories, **sampler)
    else:
        fit = (bm.fit_ml if method == "ml" else bm.fit_map)(model, histories)
    fit._run = record
    if isinstance(fit, bm.Fit) and "seed" not in sampler:
        fit._run["command"] += f"  # with seed = {fit.settings['seed']} under [sampler]"
    fit.save(folder / "fit.nc")
    _clear(folder, mark, keep="fit.nc")
    write_csv(fit.summary(), folder / "summary.csv")
    print(fit, flush=True)
    if (result := outputs.economics(fit)) is not None:
        print()
        _write_strategies(result, folder)
    outputs.write_report(fit, folder / "report.html", result)


def _write_strategies(result: bm.CostEffectiveness, folder: Path) -> None:
    write_csv(strategies_table(result), folder / "strategies.csv")
    print(result, flush=True)


def _mark(facts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()


def _present(folder: Path) -> list[str]:
    return [name for name in _RESULTS if (folder / name).exists()]


def _clear(folder: Path, mark: str, *, keep: str) -> None:
    """Mark the folder as this analysis's. Nothing of an earlier one may stay in it."""
    with replacing(folder / _MARK) as file:
        file.write(mark.encode())
    for stale in [
        *(folder / name for name in _RESULTS if name != keep),
        *(folder / "report-tables").glob("*.csv"),
    ]:
        if stale.is_file():
            stale.unlink()


def _claim(folder: Path, mark: str, overwrite: bool, *, repeatable: bool) -> None:
    """Make sure, before the fit, that its results can be written and will replace nothing else."""
    present = _present(folder)
    same = (
        repeatable and (folder / _MARK).is_file() and (folder / _MARK).read_bytes() == mark.encode()
    )
    if present and not (overwrite or same):
        raise BayesMSMError(
            f"{folder} holds other results ({listing(present)}). Choose another folder with --out, "
            "or replace them with --overwrite."
        )
    with replacing(folder / f"{_MARK}-probe"):
        pass
    (folder / f"{_MARK}-probe").unlink()


def report(path: Path, out: Path | None) -> None:
    """Write up a saved fit, as its specification asked if it had one."""
    fit, out = (
        bm.load(path),
        out or path.with_name("report.html" if path.stem == "fit" else f"{path.stem}.html"),
    )
    if "specification" in fit._run:
        specification = Specification.parse(fit._run["specification"], path.parent)
        # A file from someone else must not choose where this machine connects to.
        specification.tables.get("sensitivity", {}).pop("scheduler", None)
        outputs = Outputs(specification)
        outputs.write_report(fit, out, outputs.economics(fit))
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
    text = re.sub(
        r"(?m)^(dataset|file) *=.*$",
        lambda _: f"file = {json.dumps(data.name)}",
        specification.text,
        count=1,
    )
    with replacing(target) as file:
        file.write(text.encode())
    shutil.copyfile(data, folder / data.name)
    if "dataset" in specification.tables["data"] and not (folder / "DATA-SOURCES.md").exists():
        shutil.copyfile(data.with_name("README.md"), folder / "DATA-SOURCES.md")
    print(f"Wrote {target} and its data. Edit it, then: bayesmsm run {shlex.quote(str(target))}")
