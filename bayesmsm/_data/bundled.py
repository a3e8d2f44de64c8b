"""The data sets that come with the package."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from bayesmsm._errors import choice

FOLDER = Path(__file__).parent / "datasets"


def dataset_path(name: str) -> Path:
    """The file of a bundled data set."""
    known = sorted(path.stem for path in FOLDER.glob("*.csv"))
    return FOLDER / f"{choice('dataset', name, known)}.csv"


def load_dataset(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name
        `"bos"`: bronchiolitis obliterans after lung transplant, exactly observed, in months.
        `"cav"`: vasculopathy after heart transplant, at visits, with dated deaths, in years.
        `"psor"`: damaged joints in psoriatic arthritis, at visits.
        `"cav_progressive"`: the same patients' worst state so far, in three states.
        `"fev"`: lung function after lung transplant, in days; the only recorded state is death (3).
        These five come from R's msm package, under GPL-2 or later.
        `"colon"`: a trial of chemotherapy after surgery, with a row for each patient and times
        in days; from R's survival package, under LGPL-2 or later.
        `"gbsg"`: recurrence or death (state 2) in a trial of hormone therapy for breast cancer,
        in years. `"us_life_table"`: US death rates by age in 2014. `"us_women_1990"`: those of
        women in 1990. These are from the same package.
        `"coinfection"`, `"relapsing"`, and `"puberty_window"` (or `_step`, `_fade`, `_peak`), are
        simulated.

    Examples
    --------
    >>> bm.load_dataset("bos").columns.tolist()
    ['ptnum', 'time', 'state']
    """
    return pd.read_csv(dataset_path(name))
