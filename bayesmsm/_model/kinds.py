"""The kinds of parameter and variable that the package names."""

HAZARD_RATIO = "hazard_ratio"
LOG_HAZARD_RATIO = "log_hazard_ratio"
TIME_RATIO = "time_ratio"
MEAN_TIME = "mean_time"
SPREAD = "sd"
FRAILTY = "frailty"
INITIAL = "initial"
MISCLASSIFICATION = "misclassification"
THETA = "theta"
ADVANCE = "advance"
CURE = "cure"
CURE_ODDS_RATIO = "cure_odds_ratio"
SHAPE_RATIO = "shape_ratio"
SHAPE_SHIFT = "shape_shift"
CORRELATION = "correlation"
PARTIAL_CORRELATION = "partial_correlation"
FISHER_Z = "fisher_z"
MISCLASSIFICATION_ODDS_RATIO = "misclassification_odds_ratio"
INITIAL_ODDS_RATIO = "initial_odds_ratio"
MARKER = "marker"
"""It begins the kind of each parameter of a marker, as in `marker_mean`."""
MARKER_EFFECT = "marker_effect"
VISIT_RATE = "visit_rate"
VISIT_RATE_RATIO = "visit_rate_ratio"
FREE = "coordinates"
"""The position in the sampler's frame, as a PyMC variable."""

RATIOS = (HAZARD_RATIO, TIME_RATIO)
"""What the terms of `covariates` have."""

TAKEN = frozenset(
    [HAZARD_RATIO, TIME_RATIO, MEAN_TIME, SPREAD, FRAILTY, INITIAL, MISCLASSIFICATION, THETA, FREE]
)
"""No family may take these. It may take a later one, unless its model needs that too."""
