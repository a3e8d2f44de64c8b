"""Every data set of R's survival and msm that holds event histories, read from six formats.

Each must give the log-likelihood that its CSV file gives. It needs R with survival, msm and haven.
"""

import re
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmsm as bm

DEATH = ["alive -> dead"]
ILLNESS = ["well -> ill", "well -> dead", "ill -> dead"]
CHAIN = ["1 -> 2", "2 -> 3", "3 -> 4"]
BOS = ["1 -> 2", "1 -> 5", "2 -> 3", "2 -> 5", "3 -> 4", "3 -> 5", "4 -> 5"]
FORMATS = ["rda", "sav", "dta", "xpt", "sas7bdat"]
NO_HISTORIES = {
    "logan": "occupations",
    "solder": "counts of faults",
    "tobin": "purchases",
    "nafld2": "laboratory values",
}


def survival(time, event, covariates, transitions=DEATH, **options):
    return "from_survival", {"time": time, "event": event, **options}, transitions, covariates


def competing(time, event, covariates, codes, **options):
    """The first code is censoring."""
    states = {codes[0]: "alive"} | {code: f"to{k}" for k, code in enumerate(codes[1:])}
    transitions = [f"alive -> {state}" for state in list(states.values())[1:]]
    return survival(time, event, covariates, transitions, states=states, **options)


def wide(events, covariates, transitions=ILLNESS, **options):
    return "from_wide", {"events": events, "initial": "well", **options}, transitions, covariates


def visits(time, transitions, covariates, subject="ptnum", state="state", **options):
    columns = {"subject": subject, "time": time, "state": state}
    return None, columns | options, transitions, covariates


def every_move(*states):
    return [f"{one} -> {other}" for one in states for other in states if one != other]


DROP = {"missing": "drop"}
CGD = {f"infection{k}": f"etime{k}" for k in range(1, 8)}
CASES = {
    "aml": survival("time", "status", "x"),
    "leukemia": survival("time", "status", "x"),
    "bladder": survival("stop", "event", "rx + size"),
    "bladder1": competing("stop", "status", "treatment", [0, 1, 2, 3], start="start"),
    "bladder2": survival("stop", "event", "rx", start="start"),
    "cancer": survival("time", "status", "age + `ph.ecog`", coding="1/2", **DROP),
    "lung": survival("time", "status", "sex + `wt.loss`", coding="1/2", **DROP),
    "capacitor": survival("time", "status", "voltage + temperature"),
    "cgd": survival("tstop", "status", "treat + `hos.cat`", start="tstart"),
    "cgd0": wide(CGD, "treat", every_move("well", *CGD), end="futime"),
    "colon": survival("time", "status", "rx + nodes", where={"etype": 2}, **DROP),
    "diabetic": survival("time", "status", "laser + eye + trt"),
    "flchain": survival("futime", "death", "sex + creatinine", **DROP),
    "gbsg": survival("rfstime", "status", "hormon + C(grade)"),
    "genfan": survival("hours", "status", None),
    "heart": survival("stop", "event", "C(transplant) + age", start="start", subject="id"),
    "ifluid": wide({"dead": "time"}, "voltage", ["well -> dead"], end="time"),
    "imotor": survival("time", "status", "temp"),
    "jasa": wide(
        {"ill": "tx.date", "dead": ("fu.date", "fustat")},
        "surgery",
        start="accept.dt",
        origin="birth.dt",
        time_unit="years",
    ),
    "jasa1": survival("stop", "event", "transplant", start="start", subject="id"),
    "kidney": survival("time", "status", "disease"),
    "mgus": wide({"ill": "pctime", "dead": ("futime", "death")}, "sex + alb", **DROP),
    "mgus1": competing("stop", "event", "sex", ["censor", "pcm", "death"], start="start"),
    "mgus2": wide({"ill": ("ptime", "pstat"), "dead": ("futime", "death")}, "sex + age"),
    "myeloid": wide(
        {"cr": "crtime", "tx": "txtime", "relapse": "rltime", "dead": ("futime", "death")},
        "trt + sex",
        every_move("well", "cr", "tx", "relapse", "dead"),
    ),
    "myeloma": survival("futime", "death", "year", start="entry"),
    "nafld1": survival("futime", "status", "male + bmi", **DROP),
    "nafld3": visits("days", None, None, subject="id", state="event", observed="exact"),
    "nwtco": survival("edrel", "rel", "C(stage) + `in.subcohort`"),
    "ovarian": survival("futime", "fustat", "`resid.ds`"),
    "pbc": competing("time", "status", "sex + chol", [0, 1, 2], **DROP),
    "pbcseq": visits("day", every_move(1, 2, 3, 4), "sex + bili", subject="id", state="stage"),
    "rats": survival("time", "status", "sex + rx"),
    "rats2": survival("time2", "status", "trt", start="time1"),
    "retinopathy": survival("futime", "status", "type + laser"),
    "rhDNase": wide(
        {"end": "end.dt"}, "fev", ["well -> end"], start="entry.dt", end="end.dt", time_unit="days"
    ),
    "rotterdam": wide({"ill": ("rtime", "recur"), "dead": ("dtime", "death")}, "size + chemo"),
    "stanford2": survival("time", "status", "t5", **DROP),
    "transplant": competing("futime", "event", "abo", ["censored", "death", "ltx", "withdraw"]),
    "udca": wide(
        {"ill": "varices.dt", "dead": "death.dt"},
        "trt",
        start="entry.dt",
        end="last.dt",
        time_unit="years",
    ),
    "udca1": survival("futime", "status", "bili"),
    "udca2": survival("futime", "status", "endpoint"),
    "valveSeat": survival("time", "status", None),
    "veteran": survival("time", "status", "celltype + karno"),
    # These two count the failures found at inspections. They are read as weighted times.
    "cracks": wide({"dead": "days"}, None, ["well -> dead"], end="days", weight="fail"),
    "turbine": wide({"dead": "hours"}, None, ["well -> dead"], end="hours", weight="failed"),
    "aneur": visits("age", every_move(1, 2, 3, 4), "diam"),
    "bos": visits("time", BOS, None, observed="exact"),
    "bos3": visits("time", every_move(1, 2, 3), None, observed="exact"),
    "bos4": visits("time", every_move(1, 2, 3, 4), None, observed="exact"),
    "cav": visits(
        "years",
        ["1 <-> 2", "2 <-> 3", "1 -> 4", "2 -> 4", "3 -> 4"],
        "pdiag + dage",
        subject="PTNUM",
        exact_entry=4,
        **DROP,
    ),
    "fev": visits("days", ["0 <-> 1"], "fev", state="acute", **DROP),
    "psor": visits("months", CHAIN, "hieffusn + ollwsdrt", **DROP),
}


def without_dots(value):
    if isinstance(value, dict):
        return {key: without_dots(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(map(without_dots, value))
    return re.sub(r"(?<=[a-z])\.(?=[a-z])", "_", value) if isinstance(value, str) else value


def with_levels(covariates, table):
    """A factor's first level is R's reference, which a CSV file does not keep. So list them."""
    if covariates is None:
        return None
    terms = covariates.split(" + ")
    for k, term in enumerate(terms):
        if (name := term.strip("`")) in table and table[name].dtype == "str":
            terms[k] = f"C({term}, levels={sorted(table[name].dropna().unique())})"
    return " + ".join(terms)


def log_likelihood(folder, name, extension):
    """At one small rate, and with a different effect for every column and level."""
    method, options, transitions, covariates = CASES[name]
    covariates = with_levels(covariates, pd.read_csv(folder / f"{name}.csv"))
    path = folder / f"{name}.{extension}"
    if extension == "rda":
        path = folder / f"{(folder / f'{name}.source').read_text().strip()}.rda"
        options = options | {"sheet": name}
    if extension in ("dta", "xpt", "sas7bdat"):
        options, covariates = without_dots(options), without_dots(covariates)
    histories = (getattr(bm.Histories, method) if method else bm.Histories)(path, **options)
    model = bm.Model(transitions or every_move(*sorted(histories.states)), covariates=covariates)
    effects = [row for row in bm.prior_summary(model, histories).index if "ratio" in row]
    ratios = {row: 1.001 + 0.001 * k for k, row in enumerate(effects)}
    return bm.log_likelihood(model.at({"rate": 0.003, **ratios}, data=histories), histories)


def main():
    warnings.simplefilter("ignore", bm.BayesMSMWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, folder], check=True, capture_output=True)
        present = {path.stem for path in folder.glob("*.csv")}
        assert present == {*CASES, *NO_HISTORIES}, present ^ {*CASES, *NO_HISTORIES}
        agreeing = 0
        for name in CASES:
            try:
                expected = log_likelihood(folder, name, "csv")
                found = [log_likelihood(folder, name, extension) for extension in FORMATS]
            except bm.BayesMSMError as error:
                print(f"{name:<12} refused: {error}")
                continue
            gap = np.abs(np.array(found) / expected - 1).max()
            agreeing += bool(gap < 1e-10)
            print(f"{name:<12} {expected:14.4f}  largest relative gap {gap:.1e}")
    print(f"{agreeing} of {len(CASES)} data sets agree in {', '.join(FORMATS)} and csv.")


if __name__ == "__main__":
    main()
