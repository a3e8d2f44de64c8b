"""Where we lean on more than a library promises. After an upgrade, these say what has moved."""

import ast
import contextlib
import dataclasses
import importlib.metadata
import io
import pkgutil
import re
import sys
import tomllib

import formulaic
import numba
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special, stats
from support import ROOT, ml


@contextlib.contextmanager
def relied_on(library, file):
    """Report any failure as a change in the library, and name our file that needs mending."""
    assert (ROOT / "bayesmsm" / file).is_file()
    try:
        yield
    except Exception as error:
        version = importlib.metadata.version(library)
        pytest.fail(f"{library} {version} no longer does what bayesmsm/{file} needs: {error!r}")


def test_every_library_that_we_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["dask"]
    declared = {name for line in requirements for name in re.findall(r"[a-z][\w-]+", line)}
    imported = set()
    for path in (ROOT / "bayesmsm").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    libraries = {name.partition(".")[0] for name in imported} - sys.stdlib_module_names
    assert {name.replace("_", "-") for name in libraries} - declared == {"bayesmsm"}


UNPROMISED = {
    "_kernels/compilation.py": [
        "numba.core.caching:_CacheLocator.get_disambiguator",
        "numba.core.caching:CompileResultCacheImpl._locator_classes",
        "numba.core.caching:FunctionCache._impl_class",
        "numba.core.ccallback:CFunc._compile_uncached",
        "numba.core.sigutils:normalize_signature",
        "numba.core.cpu:CPUTargetOptions._nrt",
        "numba.core.cpu:CPUTargetOptions.no_cpython_wrapper",
        "numba.core.cpu:CPUTargetOptions.no_cfunc_wrapper",
    ],
    "_kernels/lanes.py": ["numba.core.cgutils:get_or_insert_function"],
    "_kernels/linkage.py": ["numba.core.cgutils:add_global_variable"],
    "_kernels/packing.py": [
        "numba.np.arrayobj:populate_array",
        "numba.core.cgutils:gep_inbounds",
        "numba.core.cgutils:_StructProxy._getvalue",
    ],
    "_likelihood/ops.py": [
        "pytensor.link.numba.dispatch.basic:numba_njit",
        "pytensor.link.numba.dispatch.basic:register_funcify_and_cache_key",
        "pytensor.tensor.rewriting.basic:register_specialize",
    ],
    "_model/distributions/pymc_bridge.py": [
        "pymc.pytensorf:find_rng_nodes",
        "pymc.logprob.utils:local_check_parameter_to_ninf_switch",
    ],
    "_pymc/evaluation.py": ["pymc.pytensorf:replace_rng_nodes"],
    "_pymc/laws.py": [
        "pymc.distributions.distribution:_support_point.register",
        "pymc.logprob.abstract:_logprob.register",
    ],
}


@pytest.mark.parametrize("file", UNPROMISED)
def test_internal_names_exist(file):
    for name in UNPROMISED[file]:
        with relied_on(name.partition(".")[0], file):
            pkgutil.resolve_name(name)


def test_numba_takes_our_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESMSM_CACHE_DIR", str(tmp_path))

    def one():
        return 1

    def also_one():
        return 1

    with relied_on("numba", "_kernels/compilation.py"):
        from bayesmsm._kernels.compilation import c_function, cache_folder, exported

        prepared = []
        for _ in range(2):
            assert exported(one)() == 1
            assert c_function(also_one, numba.int64(), lambda: prepared.append(1)).ctypes() == 1
        assert len(prepared) == 1
        assert len(list(cache_folder().glob("*.nbc"))) == 2


def test_pytensor_caches_in_the_folder_of_this_processor():
    with relied_on("pytensor", "_model/pytensor_settings.py"):
        from pytensor.link.numba.cache import NumbaPyTensorCacheLocator

        from bayesmsm._model.pytensor_settings import PROCESSOR_KEY, cache_by_processor

        cache_by_processor()
        assert NumbaPyTensorCacheLocator(None, "", "").get_cache_path().name == PROCESSOR_KEY


def test_pytensor_gives_the_numba_function_of_a_graph():
    x = pt.dvector()
    with relied_on("pytensor", "_model/compiled.py"):
        assert numba.extending.is_jitted(pytensor.function([x], [-x], mode="NUMBA").vm.jit_fn)


def test_pymc_distributions_can_be_read_back():
    whole = pm.Gamma.dist(2.0, 4.0)
    with relied_on("pymc", "_model/distributions/pymc_bridge.py"):
        from bayesmsm._model.distributions.pymc_bridge import read_variable

        bounded = pm.Truncated.dist(whole, lower=1.0, upper=3.0)
        mixed = pm.Mixture.dist([0.25, 0.75], [whole, pm.HalfNormal.dist(5.0)])
        assert [str(read_variable(one, "rate")) for one in (bounded, mixed)] == [
            "Truncated(Gamma(alpha=2, beta=4), lower=1, upper=3)",
            "0.25 Gamma(alpha=2, beta=4) + 0.75 HalfNormal(sigma=5)",
        ]


def test_pymc_takes_our_densities_and_starting_points():
    with relied_on("pymc", "_pymc/laws.py"):
        from pymc.distributions.distribution import support_point

        from bayesmsm._pymc.laws import Law, starting_at

        class Doubling(Law):
            title, typical, draw = "Doubling", np.array([3.0]), None

            def log_density(self, value):
                return 2 * value

        ours, theirs = Doubling().variable(), starting_at(pm.Normal.dist(), np.array(4.0))
        found = [pm.logp(ours, [1.0]), support_point(ours), support_point(theirs)]
        assert [one.eval(mode="FAST_COMPILE").item() for one in found] == [2, 3, 4]


def test_nutpie_lets_its_starting_points_be_replaced():
    with relied_on("nutpie", "_inference/nuts.py"):
        from nutpie.compile_pymc import CompiledPyMCModel

        assert "initial_point_func" in [one.name for one in dataclasses.fields(CompiledPyMCModel)]


def test_xarray_writes_through_a_store_what_it_writes_itself():
    fit = ml("cav")
    with relied_on("xarray", "_inference/storage.py"):
        from bayesmsm._inference.storage import TABLE, contents, encode_table, to_bytes

        record = contents(fit)
        table, _ = encode_table(contents(record.posterior.data).table)
        public = xr.DataTree.from_dict({TABLE: table}).to_netcdf(engine="h5netcdf")
        ours, theirs = (
            xr.load_datatree(io.BytesIO(image), engine="h5netcdf")[TABLE].to_dataset()
            for image in (to_bytes(record), public)
        )
        xr.testing.assert_identical(ours, theirs)


@pytest.mark.parametrize("term", ["center(x)", "scale(x)", "poly(x, 2)", "bs(x, df=4)", "cr(x, 3)"])
def test_formulaic_transforms_keep_what_they_learn_in_the_record_we_give(term):
    first, later = np.linspace(0, 3, 20) ** 2, np.array([1.0, 2.0, 5.0])
    public = term.replace("cr(x, 3)", "cr(x, df=3, constraints='center')")
    learnt = formulaic.model_matrix(f"0 + {public}", pd.DataFrame({"x": first})).model_spec
    with relied_on("formulaic", "_model/formulas/expressions.py"):
        from bayesmsm._model.formulas.expressions import parse_factor

        factor, learned = parse_factor(term, is_name=False), {}
        factor.evaluate(lambda *_: first, learned)
        assert factor.learned_numbers(learned)
        np.testing.assert_allclose(
            factor.evaluate(lambda *_: later, learned),
            learnt.get_model_matrix(pd.DataFrame({"x": later})),
        )


def test_formulaic_names_columns_as_we_read_them():
    with relied_on("formulaic", "_model/formulas/formula.py"):
        from bayesmsm._model.formulas.formula import parse_formula

        columns = parse_formula("g + g:x").expand({"g": 2})
        assert [[(factor.name, level) for factor, level in column] for column in columns] == [
            [("g", 1)],
            [("g", 0), ("x", None)],
            [("g", 1), ("x", None)],
        ]


def test_psislw_takes_minus_the_log_ratios():
    draws = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    log_ratios = 0.5 * draws  # to a normal of mean 0.5
    with relied_on("arviz-stats", "_inference/importance.py"):
        from arviz_stats.base import array_stats

        smoothed, k = array_stats.psislw(-log_ratios, r_eff=1, axis=-1)
        assert special.softmax(smoothed) @ draws == pytest.approx(0.5, abs=0.02)
        assert k < 0.5
