"""The kinds of parameter and variable that the package names, and that no family may take."""

HAZARD_RATIO = "hazard_ratio"
TIME_RATIO = "time_ratio"
MEAN_TIME = "mean_time"
SPREAD = "sd"
FRAILTY = "frailty"
INITIAL = "initial"
MISCLASSIFICATION = "misclassification"
THETA = "theta"
FREE = "coordinates"
"""The PyMC model's one free variable."""

TAKEN = frozenset(
    [HAZARD_RATIO, TIME_RATIO, MEAN_TIME, SPREAD, FRAILTY, INITIAL, MISCLASSIFICATION, THETA, FREE]
)
