"""What the commands do."""

from __future__ import annotations

import hashlib
import json
import re
import shlex
import shutil
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesmsm as bm
from bayesmsm._cli.outputs import Outputs
from bayesmsm._cli.specification import Specification
from bayesmsm._cli.suite import locate
from bayesmsm._display import as_text
from bayesmsm._errors import BayesMSMError, listing
from bayesmsm._files import replacing, write_csv
from bayesmsm._inference import nuts
from bayesmsm._inference.setting import Setting
from bayesmsm._inference.table_storage import table_hash

_RESULTS = ("fit.nc", "summary.csv", "report.html", "report-tables")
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
    structure, names = setting.structure, setting.structure.parameters.names
    rough = structure.natural(
        structure.on_working_scale(setting.prior.to_working(np.zeros(setting.prior.size)))
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.BayesMSMWarning)  # these values are not estimates
        outputs.rehearse(structure, setting.histories, pd.Series(rough[: len(names)], names))
    return setting, outputs


def check(name: str, data: Path | None) -> None:
    """Print what a fit would start from."""
    setting, _ = _prepare(Specification.read(locate(name)), data)
    priors = setting.prior_table()
    sections: list[Any] = [
        *setting.histories._sections()[:2],
        *(f"- {note}" for note in setting.notes),
    ]
    sections += [bm.transition_counts(setting.histories), *setting.structure.model._sections()]
    print(as_text([*sections, priors.attrs["reference"], priors, "The data and the model agree."]))


def run(
    name: str, data: Path | None, out: Path | None, method: str | None, overwrite: bool
) -> None:
    """Fit, save, and then do the rest."""
    path = locate(name)
    specification = Specification.read(path)
    setting, outputs = _prepare(specification, data)
    words = [
        "bayesmsm",
        "run",
        name,
        *["--data", str(data)] * bool(data),
        *["--method", str(method)] * bool(method),
    ]
    method, sampler = specification.sampler(method)
    folder, model, histories = (
        out or Path("results") / path.stem,
        setting.structure.model,
        setting.histories,
    )
    # Only what decides the fit counts, so predictions can be added and the run repeated.
    decisive = {key: value for key, value in sampler.items() if key not in ("cores", "progress")}
    facts = [model._arguments(), histories._options, table_hash(histories._table), method, decisive]
    mark = hashlib.sha256(json.dumps(facts).encode()).hexdigest()
    _claim(folder, mark, overwrite, repeatable=method != "nuts" or "seed" in sampler)

    if method == "nuts":
        fit: bm.Fit | bm.PointFit = bm.fit(model, histories, **sampler)
    else:
        fit = (bm.fit_ml if method == "ml" else bm.fit_map)(model, histories)
    fit._run = {"specification": specification.text, "command": shlex.join(words)}
    if isinstance(fit, bm.Fit) and "seed" not in sampler:
        fit._run["command"] += f"  # with seed = {fit.settings['seed']} under [sampler]"
    fit.save(folder / "fit.nc")
    with replacing(folder / _MARK) as file:
        file.write(mark.encode())
    (folder / "report.html").unlink(missing_ok=True)  # nothing of an earlier fit may stay beside it
    for stale in (folder / "report-tables").glob("*.csv"):
        stale.unlink()
    write_csv(fit.summary(), folder / "summary.csv")
    print(fit, flush=True)
    outputs.write_report(fit, folder / "report.html")
    print(f"\nWrote {listing(_RESULTS)} in {folder}.")


def _claim(folder: Path, mark: str, overwrite: bool, *, repeatable: bool) -> None:
    """Make sure, before the fit, that its results can be written and will replace nothing else."""
    present = [name for name in _RESULTS if (folder / name).exists()]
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
        Outputs(specification).write_report(fit, out)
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
