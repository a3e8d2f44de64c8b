"""How soon a simulation with too many jumps is refused, and how well a rehearsal counts them."""

import time
from unittest import mock

import numpy as np

import bayesmsm as bm
from bayesmsm._prediction.simulation import drawing, jumps
from bayesmsm._prediction.simulation.rehearsal import rehearse


def two_way(hazard="exponential", clock="forward", **values):
    return bm.Model(["1 <-> 2"], hazard=hazard, clock=clock).at({"rate": 1} | values)


def constant(transitions, *rates):
    model = bm.Model(transitions)
    return model.at(dict(zip((f"rate[{name}]" for name in model.transitions), rates, strict=True)))


RING = bm.Model([f"{k} -> {(k + 1) % 60}" for k in range(60)]).at({"rate": 1})
# Each model, an end by which a subject has made about 1,000 jumps, and one far past the limit.
CASES = {
    "Constant": (two_way(), 1e3, 1e7),
    "Weibull, shape 3": (two_way("weibull", shape=3), 10, 1e3),
    "Gompertz, rising": (two_way("gompertz", slope=1), 7, 50),
    "Weibull, shape 0.5, reset": (two_way("weibull", "reset", shape=0.5), 2e3, 1e7),
    "Gamma, reset": (two_way("gamma", "reset", shape=2), 2e3, 1e7),
    "A rare death": (constant(["1 <-> 2", "2 -> 3"], 1, 1, 1e-7), 1e3, None),
    "Bursts and long stays": (constant(["1 <-> 2", "2 <-> 3"], 30, 30, 1, 0.1), 200, 1e6),
    "A ring of 60 states": (RING, 1e3, 1e7),
}


def seconds_to_refuse(known, n, until):
    began = time.perf_counter()
    try:
        bm.simulate(known, n, until=until, seed=1)
    except bm.ModelError as error:
        if "jumps" not in str(error):
            raise
        return time.perf_counter() - began
    raise AssertionError("It was not refused.")


def seconds_to_draw_the_limit(known, until):
    """Scaled up from one short path, since each jump takes a round of its own."""
    began = time.perf_counter()
    drawn = len(bm.simulate(known, 1, until=until, seed=1).to_frame())
    return (time.perf_counter() - began) * jumps.MOST_STEPS / drawn


def rehearsed_over_drawn(known, until, n=200):
    with mock.patch.object(drawing, "draw_jumps", side_effect=drawing.draw_jumps) as draw:
        drawn = len(bm.simulate(known, n, until=until, seed=1).to_frame()) - n
    process, first_state, _ = draw.call_args.args
    made = rehearse(process, process.opening(first_state), 1e5, np.random.default_rng(1))
    return made.jumps.sum() / drawn


if __name__ == "__main__":
    print("Model | Seconds to refuse 1, 1,000, 1e6 subjects | Sooner, for 1 | Rehearsed / drawn")
    for name, (known, near, far) in CASES.items():
        counted = rehearsed_over_drawn(known, near)
        seconds = [seconds_to_refuse(known, n, far) for n in (1, 1000, 10**6)]
        sooner = seconds_to_draw_the_limit(known, near) / seconds[0]
        shown = ", ".join(f"{each:.1f}" for each in seconds)
        print(f"{name} | {shown} | {sooner:.0f} times | {counted:.2f}", flush=True)
