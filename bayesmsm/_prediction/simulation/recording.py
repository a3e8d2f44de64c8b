"""From true paths and a plan of observations to histories."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, closes_run, expand, opens_run
from bayesmsm._data.columns import giving_way
from bayesmsm._data.histories import Histories
from bayesmsm._errors import ModelError
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.observations.misreading import is_misread
from bayesmsm._model.state_sets import is_single, is_within, to_members
from bayesmsm._prediction.simulation.inversion import Subjects
from bayesmsm._prediction.simulation.jumps import Jumps
from bayesmsm._prediction.simulation.schedules import Schedule, visits


@dataclass(frozen=True)
class Origin:
    """What paths inherit from the table or the histories that they were simulated for."""

    covariates: pd.DataFrame  # a row for each interval
    time_unit: str | None = None
    labels: list[str] | None = None
    weight: Floats | None = None
    plan: Schedule | None = None  # the real observations, if the paths copy histories
    dated: tuple[str, ...] = ()
    first_label: Ints | None = None  # the real first reading; -1 if the row is certain
    unclear: tuple[tuple[int, float], ...] = ()  # sets recorded for a jump's end, and how often
    is_ongoing: bool = False  # each first stay began at an earlier time, which nobody records


def latest(subject: Ints, time: Floats, who: Ints, when: Floats) -> Ints:
    """For each query, its subject's last row at or before that time, or else their first."""
    order = np.lexsort((np.append(time, when), np.append(subject, who)))
    found = np.empty(len(order), dtype=np.int64)
    found[order] = np.maximum.accumulate(np.where(order < len(time), order, -1))
    return np.maximum(found[len(time) :], np.searchsorted(subject, who))


@dataclass(frozen=True)
class Truth:
    """All that happened to simulated subjects."""

    graph: StateGraph
    subjects: Subjects
    jumps: Jumps
    origin: Origin
    errors: Floats  # the chance of each reading of each true state
    sure_start: bool  # a first row is never misread, as the model has no `initial` for it
    seed: int  # of whatever is drawn in observing them

    @property
    def start(self) -> Floats:
        """When each subject's follow-up begins."""
        return self.subjects.start

    @property
    def labels(self) -> np.ndarray:
        """Each subject's label."""
        return np.array(self.origin.labels or np.arange(1, len(self.subjects.end) + 1))

    def horizon(self, beyond: float = 0) -> Floats:
        """The end of follow-up; for those followed for life, a little past their last jump."""
        last = self.jumps.time[closes_run(self.jumps.subject)]
        return np.where(np.isinf(self.subjects.end), last + beyond, self.subjects.end)

    @property
    def plan(self) -> Schedule:
        """The real observations that the paths copy, or else exact ones throughout."""
        return self.origin.plan or visits(np.arange(len(self.start)), self.horizon(), exact=True)

    def state_at(self, who: Ints, when: Floats) -> Ints:
        """The state of each of some subjects at the time beside it."""
        return self.jumps.state[latest(self.jumps.subject, self.jumps.time, who, when)]


def sightings(truth: Truth, plan: Schedule, dated: Bools, rng: np.random.Generator) -> pd.DataFrame:
    """What a plan of observations sees of the paths. `dated` marks states with dated entry.

    A `state` of -1 is an empty one; where `vague` is not 0, only that set is recorded.
    """
    graph, jumps, subjects = truth.graph, truth.jumps, truth.subjects
    opening = opens_run(jumps.subject)
    owner, _ = expand(np.diff(subjects.first_interval))
    changes = np.diff(owner, prepend=-1) == 0
    # Jumps and changes of covariates take the scheme of the observation that follows them.
    who = np.append(jumps.subject, owner[changes])
    when = np.append(jumps.time, subjects.interval_start[changes])
    state = np.append(jumps.state, np.full(changes.sum(), -1))
    planned, exact = _next_observation(plan, who, when)
    first = np.append(opening, np.zeros(changes.sum(), dtype=bool))
    kept = first | (planned & (exact | dated[state] | (state < 0)))
    scheme = np.where(exact, "exact", np.where((state < 0) | first, "panel", "entry"))
    is_jump = (state >= 0) & ~first
    unclear = _unclear_jumps(truth, np.where(is_jump, state, -1), exact, rng)

    seen = truth.state_at(plan.subject, plan.time)
    vague = np.where(((plan.vague >> seen) & 1 == 1) & ~is_single(plan.vague), plan.vague, 0)
    rows = pd.DataFrame(
        {
            "subject": np.append(who[kept], plan.subject),
            "time": np.append(when[kept], plan.time),
            "state": np.append(state[kept], seen),
            "observed": np.append(scheme[kept], np.where(plan.exact, "exact", "panel")),
            "vague": np.append(unclear[kept], vague),
            "certain": np.append(np.zeros(kept.sum(), dtype=bool), plan.certain),
        }
    )
    rows = rows.iloc[np.lexsort((rows["state"] < 0, rows["time"], rows["subject"]))]
    misread = is_misread(truth.errors > 0)
    final = graph.absorbing & ~misread
    ended = (rows["state"] >= 0) & final[rows["state"]] & is_within(rows["vague"].to_numpy(), final)
    rows = rows[ended.groupby(rows["subject"]).cumsum() - ended == 0]
    rows = rows[(rows["state"] >= 0) | ~rows.duplicated(["subject", "time"])]
    rows = rows.reset_index(drop=True)
    return _misread(truth, rows, rng) if misread.any() else rows.drop(columns="certain")


def _unclear_jumps(truth: Truth, target: Ints, exact: Bools, rng: np.random.Generator) -> Ints:
    """The set recorded for each jump, as for a death of unknown cause; or else 0."""
    recorded = np.zeros(len(target), dtype=np.int64)
    for members, share in truth.origin.unclear:
        eligible = (target >= 0) & ((members >> np.maximum(target, 0)) & 1 == 1)
        if not is_within(members, truth.graph.absorbing):
            eligible &= ~exact  # a later exact row could not say "still there"
        recorded[eligible & (rng.random(len(target)) < share)] = members
    return recorded


def _misread(truth: Truth, rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Replace true states by readings. An exact row that is no jump repeats the last reading."""
    first, real = ~rows["subject"].duplicated(), truth.origin.first_label
    rows.loc[first, "certain"] = truth.sure_start if real is None else real < 0
    stated, exact = rows["state"] >= 0, (rows["observed"] == "exact") & ~first
    jump = exact & stated & (rows["state"] != rows["state"].where(stated).ffill().shift())
    read = (
        stated
        & (rows["vague"] == 0)
        & ~rows["certain"]
        & (first | jump | (rows["observed"] == "panel"))
    )
    label = rows["state"].mask(read, draw_states(truth.errors[rows["state"]], rng))
    if real is not None:
        label[first] = np.where(real < 0, label[first], real)
    label = label.where(stated & (jump | ~exact)).ffill()
    rows.loc[jump & (label == label.shift()), "observed"] = "jump"
    return rows.assign(state=label.where(stated, -1).astype(np.int64))


def draw_states(shares: Floats, rng: np.random.Generator) -> Ints:
    """One state for each row of shares, which need not sum to one."""
    cumulative = np.cumsum(shares, axis=1)
    return np.asarray((cumulative <= rng.random((len(shares), 1)) * cumulative[:, -1:]).sum(axis=1))


def record(truth: Truth, plan: Schedule, dated: Bools, rng: np.random.Generator) -> Histories:
    """`sightings` as histories, with their covariates."""
    rows = sightings(truth, plan, dated, rng)
    owner, _ = expand(np.diff(truth.subjects.first_interval))
    interval = latest(
        owner, truth.subjects.interval_start, rows["subject"].to_numpy(), rows["time"].to_numpy()
    )
    states, origin, who = np.array(truth.graph.states), truth.origin, rows["subject"].to_numpy()
    sets = np.unique(rows["vague"][rows["vague"] != 0])
    members = [states[is_member].tolist() for is_member in to_members(sets, len(states))]
    censored = {" or ".join(meant): meant for meant in members}
    names = np.array([*states, *censored, None], dtype=object)
    code = np.where(
        rows["vague"] != 0, len(states) + sets.searchsorted(rows["vague"]), rows["state"]
    )
    table = pd.DataFrame({"subject": truth.labels[who], "time": rows["time"], "state": names[code]})
    options: dict[str, Any] = {"censored": censored, "time_unit": origin.time_unit}
    scheme = _scheme_of(truth, rows, dated)
    if isinstance(scheme, str):
        options["observed"] = scheme
    else:
        table["observed"] = scheme
    if (rows["observed"][rows["subject"].duplicated()].isin(["panel", "entry"])).any():
        options["exact_entry"] = states[_in_exact_entry(truth, rows, dated)].tolist()
    if "certain" in rows:
        table["certain"] = rows["certain"].astype(np.int64)
    if (truth.subjects.entered != truth.start).any():
        table["entered"] = truth.subjects.entered[who]
    if origin.weight is not None and (origin.weight != 1).any():
        table["weight"] = origin.weight[who]
    # A covariate keeps its name, so a column of ours with the same name gives way.
    meant = {name: name for name in table} | giving_way(list(table), list(origin.covariates))
    options |= meant
    table = table.rename(columns=meant).join(
        origin.covariates.iloc[interval].reset_index(drop=True)
    )
    return Histories(table, **options)


def _scheme_of(truth: Truth, rows: pd.DataFrame, dated: Bools) -> str | pd.Series:
    """One scheme for all rows where that says enough, or else each row's."""
    observed, is_later = rows["observed"], rows["subject"].duplicated()
    schemes = set(observed[is_later])
    if schemes == {"exact"}:
        return "exact"
    # A living state can be entered twice running, and a misread one can seem to be entered.
    needs_marks = dated & (~truth.graph.absorbing | is_misread(truth.errors > 0))
    if not schemes & {"exact", "jump"} and not needs_marks.any():
        return "panel"
    # Unless it is marked as a jump, a row in a dated state is an entry from an unknown one.
    state = rows["state"].where(rows["state"] >= 0)
    moved = is_later & state.notna() & (state != state.ffill().shift())
    return observed.mask((observed == "exact") & moved & dated[rows["state"]], "jump")


def _in_exact_entry(truth: Truth, rows: pd.DataFrame, dated: Bools) -> Bools:
    """The dated states. One that can be misread needs a marked entry to show what is meant."""
    marked = np.isin(np.arange(len(dated)), rows["state"][rows["observed"] == "entry"])
    return dated & (marked | ~is_misread(truth.errors > 0))


def _next_observation(plan: Schedule, who: Ints, when: Floats) -> tuple[Bools, Bools]:
    """Whether each subject is observed at or after each time, and whether exactly."""
    if not len(plan.time):
        raise ModelError("No visit falls within anyone's follow-up. Plan earlier visits.")
    row = np.minimum(latest(plan.subject, plan.time, who, when), len(plan.time) - 1)
    row = np.minimum(
        row + ((plan.subject[row] == who) & (plan.time[row] < when)), len(plan.time) - 1
    )
    planned = (plan.subject[row] == who) & (plan.time[row] >= when)
    return planned, planned & plan.exact[row]
