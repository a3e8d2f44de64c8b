"""How a user writes a marker's family: its parameters, and a PyMC distribution."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesmsm._arrays import Bools, Floats
from bayesmsm._errors import BayesMSMError, ModelError, choice
from bayesmsm._kernels.linkage import Linked
from bayesmsm._kernels.markers import MARKER, MarkerData
from bayesmsm._kernels.packing import Loadable, Packed
from bayesmsm._model.compiled import link
from bayesmsm._model.distributions.pymc_bridge import log_density, sampler_of
from bayesmsm._model.markers.family import MarkerFamily, Meaning
from bayesmsm._model.parameters.parameter import Support
from bayesmsm._model.pytensor_settings import in_double_precision

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


class Marker:
    """The base class of families for markers. Subclass it to add one.

    A family declares its `name` and `parameters`, and gives a PyMC distribution. Fitting, decoding
    and simulation all use that one definition. Its density should be smooth in its parameters.

    Attributes
    ----------
    parameters
        What each is to the readings, which sets its support, its default prior and where a search
        starts: a `"location"` (any number), a `"spread"` (positive, in their unit), a `"size"`
        (positive, and about as large as they are), a `"shape"` (positive, with no unit) or a
        `"probability"`. Covariates shift the first, and states are put in its order.

    Examples
    --------
    >>> import pymc as pm
    >>> class Logistic(bm.Marker):
    ...     name = "logistic"
    ...     parameters = {"median": "location", "scale": "spread"}
    ...
    ...     def distribution(self, median, scale):
    ...         return pm.Logistic.dist(median, scale)
    >>> model = bm.Model(["1 <-> 2"], markers={"score": Logistic}, initial="estimate")
    """

    name: str
    parameters: Mapping[str, str]

    def distribution(self, *args: TensorVariable, **parameters: TensorVariable) -> TensorVariable:
        """The distribution of the readings, from `.dist(...)`, element by element."""
        raise ModelError(f"{type(self).__name__} must define `distribution`.")

    def __repr__(self) -> str:
        return self.name


class UsersMarker(MarkerFamily):
    """The family that a `Marker` describes."""

    requirement = "finite numbers, and whole ones if its distribution is discrete"

    def __init__(self, written: Marker, reserved: Collection[str]) -> None:
        who = type(written).__name__
        name, declared = getattr(written, "name", None), getattr(written, "parameters", None)
        if not isinstance(name, str) or name.partition("(")[0].lower() in ("", *reserved):
            raise ModelError(f"{who} needs a `name` that no built-in family of markers has.")
        if not (isinstance(declared, Mapping) and declared) or not all(
            isinstance(key, str) and key.isidentifier() and key != "effect" for key in declared
        ):
            raise ModelError(
                f"{who} needs `parameters`: a mapping such as {{'mean': 'location', 'sd': "
                "'spread'}, in which none is named 'effect'."
            )
        self.written, self.name = written, name
        self.parameters = {
            key: Meaning(choice(f"{who}.parameters", word, [one.value for one in Meaning]))
            for key, word in declared.items()
        }

    def __getstate__(self) -> dict[str, object]:
        """Without what is compiled, which another process makes again."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _distribution(self, reported: list[TensorVariable]) -> TensorVariable:
        return self.written.distribution(**dict(zip(self.parameters, reported, strict=True)))

    def _log_density(self, points: TensorVariable, own: TensorVariable) -> TensorVariable:
        """The log density and its derivatives, from the readings followed by their shifts."""
        import pytensor
        import pytensor.tensor as pt

        value, shift = points[: points.size // 2], points[points.size // 2 :]
        # One copy of each parameter for each reading, so that derivatives stay apart.
        working = [pt.full_like(value, own[k]) for k in range(len(self.parameters))]
        working[0] = working[0] + shift
        links = {Support.POSITIVE: pt.exp, Support.PROBABILITY: pt.sigmoid}
        reported = [
            links.get(meaning.support, pt.identity)(one)
            for one, meaning in zip(working, self.parameters.values(), strict=True)
        ]
        log = log_density(self._distribution(reported), value)
        return pt.stack([log, *pytensor.grad(log.sum(), working)])

    @cached_property
    @in_double_precision
    def _compiled(self) -> Linked:
        import pytensor.tensor as pt

        inputs = [pt.dvector("points"), pt.dvector("own")]
        try:
            rows = self._log_density(*inputs)
        except BayesMSMError:
            raise
        except Exception as error:
            raise ModelError(
                f"The marker family {self.name!r} failed: {error}. `distribution` must take each "
                "parameter by name, and use all of them in a PyMC distribution's .dist(...)."
            ) from error
        return link("marker", inputs, [rows], len(self.parameters))

    def kernel(self) -> tuple[int, list[Loadable]]:
        return self._compiled.key, [self._compiled]

    @property
    def is_discrete(self) -> bool:
        return self._sampler[1]

    def allows(self, values: Floats, trials: Floats) -> Bools:
        """A discrete distribution would round any other reading."""
        return values % 1 == 0 if self.is_discrete else super().allows(values, trials)

    def rules_out(self, values: Floats, working: Floats) -> Bools:
        """Only its own density knows its support."""
        (size,), (number, needs) = values.shape, self.kernel()
        data = MarkerData(
            family=number,
            value=values,
            trials=np.ones(size),
            constant=np.zeros(size),
            design=np.empty((0, size)),
            effect=np.empty(0, dtype=np.int64),
            position=np.arange(len(working)),
            offset=np.zeros((1, len(working))),
        )
        return np.isneginf(Packed.of(MARKER, data, size, needs).values(working))

    @cached_property
    @in_double_precision
    def _sampler(self) -> tuple[Callable[..., Floats], bool]:
        """A function of a generator and the reported parameters; and whether it gives integers."""
        import pytensor.tensor as pt

        self.kernel()  # which reports any fault in the declaration
        inputs = [pt.dvector(name) for name in self.parameters]
        variable = self._distribution(inputs)
        return sampler_of(inputs, variable), variable.dtype.startswith("int")

    def draw(self, parameters: list[Floats], trials: Floats, rng: np.random.Generator) -> Floats:
        return self._sampler[0](rng, *parameters)
