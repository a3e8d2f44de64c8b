"""The kinds of parameter and variable that the package names, and that no family may take."""

HAZARD_RATIO = "hazard_ratio"
LOG_HAZARD_RATIO = "log_hazard_ratio"
TIME_RATIO = "time_ratio"
MEAN_TIME = "mean_time"
SPREAD = "sd"
FRAILTY = "frailty"
INITIAL = "initial"
MISCLASSIFICATION = "misclassification"
THETA = "theta"
FREE = "coordinates"
"""The position in the sampler's frame, as a PyMC variable."""

TAKEN = frozenset(
    [HAZARD_RATIO, TIME_RATIO, MEAN_TIME, SPREAD, FRAILTY, INITIAL, MISCLASSIFICATION, THETA, FREE]
)
