"""Ask the package a case's questions, and judge what it says."""

import functools
import math
import re
import traceback
import warnings
from dataclasses import dataclass, replace

import graphs
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from oracle import Burr
from pymc.pytensorf import rewrite_pregrad

import bayesmsm as bm
from bayesmsm._likelihood.likelihood import require_computable
from bayesmsm._public import contents
from sweep import answers, comparison_of_appraisals, likelihood, measurements, predictions, wrappers
from sweep.cases import Study

AGREED, REFUSED, WARNED, UNSURE, WRONG = "agreed", "refused", "warned", "oracle unsure", "WRONG"
OUTCOMES = (AGREED, REFUSED, WARNED, UNSURE, WRONG)
BURR = Burr()


@dataclass(frozen=True)
class Result:
    """`excess` is the largest error, as a multiple of the tolerance."""

    seed: int
    label: str
    outcome: str
    excess: float = math.nan
    detail: str = ""

    def __str__(self):
        size = "" if math.isnan(self.excess) else f" ({self.excess:.3g} x tolerance)"
        return f"seed {self.seed}, {self.label}: {self.outcome}{size} {self.detail}"


def _label(states):
    """A state's label, or a code for several."""
    digits = "".join(str(state + 1) for state in states)
    return f"9{digits}" if len(states) > 1 else digits or None


def build_histories(study, time_unit=None):
    records, codes = [], {}
    for number, subject in enumerate(study.subjects):
        entered = subject.rows[0].time if subject.entered is None else subject.entered
        for row in subject.rows:
            own = {"id": number, "t": row.time, "s": _label(row.states), "observed": row.scheme}
            others = {"certain": int(row.certain), "weight": subject.weight, "entered": entered}
            measured = {each.column: row.values.get(each.column) for each in study.markers}
            records.append(own | others | row.person | measured | {"prompted": int(row.prompted)})
            if row.is_blank:
                records[-1]["s"] = None
            elif len(row.states) > 1:
                codes[_label(row.states)] = [state + 1 for state in row.states]
    table = pd.DataFrame(records)
    schemes = set(table["observed"])
    return bm.Histories(
        table,
        subject="id",
        time="t",
        state="s",
        observed=schemes.pop() if schemes in ({"panel"}, {"exact"}) else "observed",
        exact_entry=[state + 1 for state in study.dated],
        censored=codes,
        certain="certain" if study.misreadings else None,
        entered="entered" if any(each.entered is not None for each in study.subjects) else None,
        weight="weight" if (table["weight"] != 1).any() else None,
        time_unit=time_unit,
        prompted="prompted" if study.visit_rates else None,
    )


def _formula(case, term):
    """With the category's levels written in, the model needs no data."""
    if not term.level:
        return term.formula
    levels = sorted({"a", *(each.level for each in case.process.terms if each.level)})
    return term.formula.replace("g", f"C(g, levels={levels})")


def build_model(case, **more):
    options, values = {"hazard": {}, "clock": {}, "covariates": {}, **more}, {}
    for transition in case.process.transitions:
        name, family = transition.name, transition.family
        options["hazard"][name] = BURR if family.name == "burr" else family.request
        options["clock"][name] = "reset" if transition.reset else "forward"
        values |= family.parameters(name)
        if transition.terms:
            formulas = dict.fromkeys(_formula(case, term) for term in transition.terms)
            options["covariates"][name] = " + ".join(formulas)
        for term in transition.terms:
            column = term.formula + (f"={term.level}" if term.level else "")
            kind = "time_ratio" if transition.wrappers.on_time else "hazard_ratio"
            values[f"{kind}[{name}, {column}]"] = math.exp(term.log_ratio)
        _add_wrappers(transition, options, values)
    _add_phases(case.process, options, values)
    if case.process.ongoing:
        options["first_stay"] = "ongoing"
    if case.process.shared_shape:
        options["share"] = {"shape": "all"}
    errors = {f"{a + 1} -> {b + 1}": chance for (a, b), chance in case.study.misreadings.items()}
    values |= {f"misclassification[{name}]": chance for name, chance in errors.items()}
    if case.study.initial:
        options["initial"] = _by_label(case.study.initial)
    measurements.write(case.study, options, values)
    model = bm.Model(list(options["hazard"]), misclassification=list(errors), **options)
    return model.at(values, time_unit=case.process.time_unit)


def _add_phases(process, options, values):
    for state, later in process.phases:
        options["phases"] = {str(state + 1): 1 + len(later)}
        for k, each in enumerate(process.leaving([state]).transitions):
            rate = values.pop(f"rate[{each.name}]")
            for phase, factor in enumerate([1, *(factors[k] for _, factors in later)], 1):
                values[f"rate[{each.name}, phase {phase}]"] = rate * factor
        for phase, (advance, _) in enumerate(later, 1):
            values[f"advance[{state + 1}, phase {phase}]"] = advance


def _add_wrappers(transition, options, values):
    name, wrappers, kind = transition.name, transition.wrappers, transition.family.shape_kind
    if wrappers.on_time:
        options.setdefault("effect", {})[name] = "time"
    if effect := wrappers.shape_effect:
        options.setdefault("shape_covariates", {})[name] = "x"
        values[f"{kind}[{name}, x]"] = math.exp(effect) if kind == "shape_ratio" else effect
    if wrappers.cure is not None:
        options.setdefault("cure", []).append(name)
        values[f"cure[{name}]"] = wrappers.cure
    if wrappers.cure_effect:
        options.setdefault("cure_covariates", {})[name] = "x"
        values[f"cure_odds_ratio[{name}, x]"] = math.exp(wrappers.cure_effect)
    if background := wrappers.background:
        ages = [*map(str, background.ages[:-1]), f"{background.ages[-1]}+"]
        rows = [
            (g, *row) for g, own in background.rates.items() for row in zip(ages, own, strict=True)
        ]
        table = pd.DataFrame(rows, columns=["g", "age", "mortality_rate"])
        by = () if "" in background.rates else "g"
        options.setdefault("background", {})[name] = bm.LifeTable(table, by=by)
        options["background_age"] = "a"


def _by_label(values):
    return {str(state + 1): value for state, value in enumerate(values) if value}


def _arguments(process, question):
    quantity, arguments = question.quantity, {}
    if quantity != "hazard" or process.semi_markov:
        arguments["start"] = question.start
    if quantity == "cycle_matrices":
        arguments |= {"n": len(question.times), "length": question.times[0] - question.start}
    elif quantity == "survival_quantile":
        arguments["probabilities"] = predictions.QUANTILE
    elif not question.for_life:
        total = quantity in ("time_in_state", "expected_entries", "ever_reach", "restricted_mean")
        arguments["until" if total else "times"] = list(question.times)
    optional = {
        "already": "ongoing" if question.ongoing else question.already,
        "discount": question.discount,
        "state": [str(state + 1) for state in question.targets],
        "initial": _by_label(question.cohort),
    }
    arguments |= {name: value for name, value in optional.items() if value}
    used = process.columns
    people = [{name: person[name] for name in used} for person in question.people]
    if used and len(people) > 1:
        arguments["population"] = pd.DataFrame(people)
    elif used:
        arguments["profile"] = people[0]
    return arguments


def _through_pymc(known, histories):
    """The log-likelihood from `observe`, with `x` as a tensor where the model has it."""
    table, covariates = histories.to_frame(), None
    kinds = {
        name.partition("[")[0] for name in known.parameters.index if re.search(r"[ :]x[:\]]", name)
    }
    is_observed = "x" in contents(known.model).observed_columns
    if kinds and kinds <= {"hazard_ratio", "time_ratio"} and not is_observed:
        covariates = {"x": table["x"].to_numpy()}
        histories = bm.Histories(
            table.assign(x=table["x"].mean()), **contents(histories).arguments()
        )
    with pm.Model() as graph:
        bm.observe(known.model, histories, known.parameters, covariates=covariates)
    found = graphs.function([], rewrite_pregrad(graph.logp()))()
    require_computable(found)  # a graph cannot raise, so it gives NaN for what is refused
    return found


def _added_by_counts(case, question):
    (person,), process = question.people, case.process
    (start, stop), state = question.times, process.living[0] + 1
    count = {"start": start, "stop": stop, "at_risk": 5, "survivors": 3, "state": state}
    count |= {name: person[name] for name in process.columns}
    table = pd.DataFrame({"id": 1, "t": [start, 1.001 * start], "s": state, **person})
    histories = bm.Histories(table, subject="id", time="t", state="s", time_unit=process.time_unit)
    plain = replace(case, study=Study("panel"))
    both = build_model(plain, external=[count]), build_model(plain)
    return np.subtract(*(bm.log_likelihood(known, histories) for known in both))


def ask(case, question):
    if question.quantity == "external":
        return np.array([_added_by_counts(case, question)])
    if question.appraisal:
        return comparison_of_appraisals.ask(case, question, build_model)
    known = build_model(case)
    if question.quantity == "from_history":
        one = replace(case.study, subjects=(measurements.history_of(case),))
        history = build_histories(one, case.process.time_unit)
        return bm.occupancy(known, question.times, history=history).estimate.to_numpy().ravel()
    if question.quantity in answers.OF_HISTORIES:
        histories = build_histories(case.study, case.process.time_unit)
        if question.quantity == "hidden_states":
            return bm.hidden_states(known, histories).filter(like="P(").to_numpy().ravel()
        evaluate = _through_pymc if question.quantity == "observe" else bm.log_likelihood
        return np.array([evaluate(known, histories)])
    at_risk = functools.partial(bm.hazard, among="at_risk")
    function = at_risk if question.quantity == "hazard_at_risk" else getattr(bm, question.quantity)
    estimate = function(known, **_arguments(case.process, question)).estimate
    if question.quantity == "survival_quantile":
        return np.array(
            [predictions.share_dead_by(case.process, question, estimate.values.flat[0])]
        )
    if question.quantity == "cycle_matrices" and case.process.semi_markov:
        estimate = _by_tunnel(estimate)
    order = [name for name in ("from_state", "to_state", "time") if name in estimate.dims]
    return estimate.transpose(*order, ...).to_numpy().ravel()


def _by_tunnel(matrices):
    """The first cycle, and the second for its newest and oldest; with or without that dimension."""
    if "tunnel" not in matrices.dims:
        return matrices.isel(time=[0, 0, 1])
    parts = [
        matrices.isel(time=[cycle], tunnel=k, drop=True) for cycle, k in [(0, 0), (1, 0), (1, 1)]
    ]
    return xr.concat(parts, "time")


def _too_fast(case, question):
    uses_data = question.quantity in answers.OF_HISTORIES
    return uses_data and likelihood.most_jumps(case.process, case.study) > 1e9


def _countless(case, question):
    return not (answers.answer(case, question).value < 1e29).all()


def _too_old(case, question):
    rows = [row for subject in case.study.subjects for row in subject.rows]
    years = wrappers.YEARS[case.process.time_unit]
    oldest = max(row.person["a"] + row.time * years for row in rows)
    return question.quantity in answers.OF_HISTORIES and oldest > 130


def _endless_first_stay(case, question):
    process, people = case.process, [subject.rows[0].person for subject in case.study.subjects]
    people = question.people if question.ongoing else people
    tails = [
        predictions.tail_index(process, one, state) for one in people for state in process.living
    ]
    return process.ongoing and min(tails) < 1.1


def _remembers_changes(case, question):
    wrapped = [each.wrappers for each in case.process.transitions]
    people = {repr(row.person) for row in measurements.history_of(case).rows}
    return len(people) > 1 and any(one.on_time or one.cure is not None for one in wrapped)


def _stepping(case):
    return [each for each in case.process.transitions if each.family.name == "piecewise"]


# What a refusal may say, and the cases in which it may say so.
REFUSALS = {
    "needs hazards with no steps": lambda case, question: case.process.ongoing and _stepping(case),
    "needs a finite mean stay": _endless_first_stay,
    "exact observation of a state that is censored or may be misread": lambda case, question: (
        case.process.phases and case.study.scheme in ("mixed", "misread and exact")
    ),
    "bytes, or as much work": lambda case, question: (
        answers.needs_entry_times(case) and _stepping(case)
    ),
    "needs them never to change": _remembers_changes,
    "integrates to over": _too_fast,
    "but people are followed from": _too_old,
    "jumps, which cannot be counted": _countless,
    "A discount rate is a proportion": lambda case, question: question.discount >= 1,
    "The model has no absorbing state": lambda case, question: (
        question.quantity == "survival" and len(case.process.living) == case.process.n_states
    ),
}


def judge(process, question, answer, got, messages):
    """The outcome, the largest error over its tolerance, and a description."""
    if got.shape != answer.value.shape:
        return WRONG, math.nan, f"{got.size} values for {answer.value.size}"
    with np.errstate(all="ignore"):
        error = np.where(got == answer.value, 0, np.abs(got - answer.value))
        error = np.where(np.isnan(error), np.inf, error)
        tolerance = answers.tolerance(process, question, answer)
        sure = answers.sure(process, question, answer)
        excesses = np.where(answer.compared & sure, error / tolerance, 0)
    worst = excesses.argmax()
    excess = float(excesses[worst])
    detail = f"value {worst} is {got[worst]:.10g}, and should be {answer.value[worst]:.10g}"
    if any("may be out by" in message for message in messages):
        return WARNED, excess, f"{detail}; {' '.join(messages)}"
    if excess > 1:
        return WRONG, excess, detail
    said = any("does not converge" in message for message in messages)
    if question.for_life and np.isinf(got[answer.compared]).any() and not said:
        return WRONG, excess, "infinite, without a warning"
    if not sure[answer.compared].all() or not answer.compared.any():
        return UNSURE, excess, ""
    return AGREED, excess, ""


def compare(case, question, answer):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            got = ask(case, question)
        except Exception as error:
            for words, legitimate in REFUSALS.items():
                named = isinstance(error, bm.BayesMSMError) and words in str(error)
                if named and legitimate(case, question):
                    return Result(case.seed, question.label, REFUSED, detail=words)
            detail = "".join(traceback.format_exception_only(error)).strip()
            return Result(case.seed, question.label, WRONG, detail=detail)
    messages = [str(each.message) for each in caught if each.category is bm.BayesMSMWarning]
    return Result(case.seed, question.label, *judge(case.process, question, answer, got, messages))
