"""`load`, and the kinds of analysis that a saved fit or a specification can name."""

from __future__ import annotations

import os
from collections.abc import Iterable

from bayesmsm._coinfection.definition import TwoInfections
from bayesmsm._coinfection.model import Coinfection
from bayesmsm._coinfection.serology import Serology
from bayesmsm._data.histories import Histories
from bayesmsm._errors import limited_names
from bayesmsm._files import user_path
from bayesmsm._inference.reopening import Classes, reopen
from bayesmsm._inference.result import Fit, PointFit, as_fit
from bayesmsm._model.hazards.hazard import Hazard
from bayesmsm._model.hazards.registry import make_family
from bayesmsm._model.markers.users import Marker
from bayesmsm._model.model import Model
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.observations.markers import own_family

KINDS = {
    MultiState.kind: Classes(Model, Histories),
    TwoInfections.kind: Classes(Coinfection, Serology),
}


def load(
    path: str | os.PathLike[str],
    *,
    hazards: Iterable[Hazard | type[Hazard]] = (),
    markers: Iterable[Marker | type[Marker]] = (),
) -> Fit | PointFit:
    """Open a saved fit. Nothing in the file is run as code.

    Parameters
    ----------
    hazards, markers
        Your own families, if the model uses any: a file stores only their names.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> bm.fit_ml(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor).save("psor.nc")
    >>> bm.load("psor.nc").n_parameters
    3
    """
    families = [make_family(hazard) for hazard in limited_names("hazards", hazards)]
    of_markers = [own_family(marker) for marker in limited_names("markers", markers)]
    return as_fit(reopen(user_path(path), KINDS, families, of_markers))
