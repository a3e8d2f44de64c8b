"""From true paths and a plan of observations to histories."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import (
    Bools,
    Floats,
    Ints,
    closes_run,
    draw_outcomes,
    expand,
    latest_at,
    opens_run,
)
from bayesmsm._data.columns import giving_way
from bayesmsm._data.histories import Histories
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.observations.misreading import is_misread
from bayesmsm._model.state_sets import is_single, is_within, to_members, to_sets
from bayesmsm._prediction.simulation.inversion import Subjects
from bayesmsm._prediction.simulation.jumps import Jumps
from bayesmsm._prediction.simulation.observer import Observer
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
    opening: Schedule | None = None  # how the real first rows were observed
    prompted: Schedule | None = None  # and the real prompted visits


@dataclass(frozen=True)
class Truth:
    """All that happened to simulated subjects."""

    graph: StateGraph
    subjects: Subjects
    jumps: Jumps
    origin: Origin
    observer: Observer
    seed: int  # of whatever is drawn in observing them

    @property
    def may_be_misread(self) -> Bools:
        """The states that can be misread, or be the wrong reading."""
        observer = self.observer
        return is_misread(
            observer.definition.misreading.matrix(observer.table, observer.values) > 0
        )

    @property
    def is_seen(self) -> Bools:
        """The states in which a subject has markers and visits."""
        definition = self.observer.definition
        return definition.is_seen[definition.graph.first_phase]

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
        return self.jumps.state[latest_at(self.jumps.subject, self.jumps.time, who, when)]


def sightings(
    truth: Truth, plan: Schedule, dated: Bools, rng: np.random.Generator, hidden: int = 0
) -> pd.DataFrame:
    """What a plan of observations sees of the paths. `dated` marks states with dated entry.

    A `state` of -1 is an empty one; where `vague` is not 0, only that set is recorded. First rows
    and prompted visits that copy no real ones cannot tell the `hidden` set of states apart.
    """
    jumps, subjects, origin = truth.jumps, truth.subjects, truth.origin
    each, has_initial = np.arange(len(truth.start)), truth.observer.definition.first_state.is_stated
    first_rows = origin.opening or visits(each, truth.start, vague=hidden if has_initial else 0)
    kinds = origin.prompted or visits(each[:1], truth.start[:1], vague=hidden)
    plan = truth.observer.with_prompted(jumps, plan, kinds, rng)
    opening = opens_run(jumps.subject)
    owner, _ = expand(np.diff(subjects.first_interval))
    changes = np.diff(owner, prepend=-1) == 0
    # Jumps and changes of covariates take the scheme of the observation that follows them.
    who = np.append(jumps.subject, owner[changes])
    when = np.append(jumps.time, subjects.interval_start[changes])
    state = np.append(jumps.state, np.full(changes.sum(), -1))
    planned, exact = plan.next_after(who, when)
    first = np.append(opening, np.zeros(changes.sum(), dtype=bool))
    kept = first | (planned & (exact | dated[state] | (state < 0)))
    scheme = np.where(exact, "exact", np.where((state < 0) | first, "panel", "entry"))
    is_jump = (state >= 0) & ~first
    unclear = _unclear_jumps(truth, np.where(is_jump, state, -1), exact, rng)

    unclear[first] = _vague(first_rows, state[first])
    markers, row = np.zeros(len(who), dtype=np.int64), np.full(len(who), -1)
    markers[first], row[first] = first_rows.markers, first_rows.row

    seen, unplanned = truth.state_at(plan.subject, plan.time), np.zeros(kept.sum(), dtype=bool)
    rows = pd.DataFrame(
        {
            "subject": np.append(who[kept], plan.subject),
            "time": np.append(when[kept], plan.time),
            "state": np.append(state[kept], seen),
            "true": np.append(state[kept], seen),
            "observed": np.append(scheme[kept], np.where(plan.exact, "exact", "panel")),
            "vague": np.append(unclear[kept], _vague(plan, seen)),
            "certain": np.append(unplanned, plan.certain),
            "markers": np.append(markers[kept], plan.markers),
            "row": np.append(row[kept], plan.row),
            "prompted": np.append(unplanned, plan.prompted & truth.is_seen[seen]),
        }
    )
    rows = rows.iloc[np.lexsort((rows["state"] < 0, rows["time"], rows["subject"]))]
    misread = truth.may_be_misread
    final = ~truth.is_seen & ~misread
    ended = (rows["state"] >= 0) & final[rows["state"]] & is_within(rows["vague"].to_numpy(), final)
    rows = rows[ended.groupby(rows["subject"]).cumsum() - ended == 0]
    rows = rows[(rows["state"] >= 0) | ~rows.duplicated(["subject", "time"])]
    rows = rows.reset_index(drop=True)
    return _misread(truth, rows, rng) if misread.any() else rows.drop(columns="certain")


def _vague(plan: Schedule, state: Ints) -> Ints:
    """The set that each observation records of a true state, or 0 if it records that alone."""
    return np.where(((plan.vague >> state) & 1 == 1) & ~is_single(plan.vague), plan.vague, 0)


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
    is_sure = not truth.observer.definition.first_state.is_stated  # there is no `initial` for it
    rows.loc[first, "certain"] = is_sure if real is None else real < 0
    stated, exact = rows["state"] >= 0, (rows["observed"] == "exact") & ~first
    jump = exact & stated & (rows["state"] != rows["state"].where(stated).ffill().shift())
    read = (
        stated
        & (rows["vague"] == 0)
        & ~rows["certain"]
        & (first | jump | (rows["observed"] == "panel"))
    )
    label = rows["state"].mask(read, draw_outcomes(truth.observer.error_chances(rows), rng))
    if real is not None:
        label[first] = np.where(real < 0, label[first], real)
    label = label.where(stated & (jump | ~exact)).ffill()
    rows.loc[jump & (label == label.shift()), "observed"] = "jump"
    return rows.assign(state=label.where(stated, -1).astype(np.int64))


def record(
    truth: Truth, plan: Schedule, dated: Bools, rng: np.random.Generator, hidden: int = 0
) -> Histories:
    """`sightings` as histories, with their covariates and markers."""
    rows, definition = sightings(truth, plan, dated, rng, hidden), truth.observer.definition
    measured = truth.observer.measure(rows, rng)
    has_marker = measured[[marker.column for marker in definition.markers]].notna().any(axis=1)
    says_alive = has_marker & (rows["vague"] == to_sets(truth.is_seen))
    rows.loc[says_alive, ["vague", "state"]] = 0, -1
    owner, _ = expand(np.diff(truth.subjects.first_interval))
    interval = latest_at(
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
    if definition.visits:
        table["prompted"] = rows["prompted"].astype(np.int64)
    if (truth.subjects.entered != truth.start).any():
        table["entered"] = truth.subjects.entered[who]
    if origin.weight is not None and (origin.weight != 1).any():
        table["weight"] = origin.weight[who]
    # A covariate keeps its name, so a column of ours with the same name gives way.
    others = origin.covariates.iloc[interval].reset_index(drop=True)
    others = others.join(measured.drop(columns=list(others), errors="ignore"))
    meant = {name: name for name in table} | giving_way(list(table), list(others))
    options |= meant
    return Histories(table.rename(columns=meant).join(others), **options)


def _scheme_of(truth: Truth, rows: pd.DataFrame, dated: Bools) -> str | pd.Series:
    """One scheme for all rows where that says enough, or else each row's."""
    observed, is_later = rows["observed"], rows["subject"].duplicated()
    schemes = set(observed[is_later])
    if schemes == {"exact"}:
        return "exact"
    # A living state can be entered twice running, and a misread one can seem to be entered.
    needs_marks = dated & (~truth.graph.absorbing | truth.may_be_misread)
    if not schemes & {"exact", "jump"} and not needs_marks.any():
        return "panel"
    # Unless it is marked as a jump, a row in a dated state is an entry from an unknown one.
    state = rows["state"].where(rows["state"] >= 0)
    moved = is_later & state.notna() & (state != state.ffill().shift())
    return observed.mask((observed == "exact") & moved & dated[rows["state"]], "jump")


def _in_exact_entry(truth: Truth, rows: pd.DataFrame, dated: Bools) -> Bools:
    """The dated states. One that can be misread needs a marked entry to show what is meant."""
    marked = np.isin(np.arange(len(dated)), rows["state"][rows["observed"] == "entry"])
    return dated & (marked | ~truth.may_be_misread)
