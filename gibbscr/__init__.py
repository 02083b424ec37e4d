"""Bayesian capture-recapture models, fitted by a compiled Gibbs sampler.

An analysis has four steps: `read` the capture histories, choose a model such as `CJS`, `JS` or `BUGS`, `sample` its
posterior, and look at the `Fit` with its `summary`, `plots` or `report`. `help(gibbscr.NAME)` describes each name.

Examples
--------
>>> import gibbscr as cr
>>> data = cr.read(["1101", "1010", "0111", "1100", "0110"])
>>> fit = cr.sample(cr.CJS(phi="~ 1", p="~ 1"), data, seed=1, progress=False)
>>> fit.converged, fit.summary(["phi", "p"]).index.tolist()
(True, ['phi', 'p'])
"""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gibbscr.analysis.checking.gof import gof as gof
    from gibbscr.analysis.checking.overlap import overlap as overlap
    from gibbscr.analysis.checking.predictive import predictive_check as predictive_check
    from gibbscr.analysis.classical.mle import mle as mle
    from gibbscr.analysis.comparison.compare import compare as compare
    from gibbscr.analysis.comparison.criteria import dic as dic
    from gibbscr.analysis.comparison.criteria import loo as loo
    from gibbscr.analysis.comparison.criteria import waic as waic
    from gibbscr.analysis.comparison.select import select as select
    from gibbscr.analysis.history import history_probability as history_probability
    from gibbscr.analysis.spatial.region import region as region
    from gibbscr.analysis.spatial.surface import density_surface as density_surface
    from gibbscr.analysis.synchrony import synchrony as synchrony
    from gibbscr.analysis.wording.methods import methods as methods
    from gibbscr.bugs import BUGS as BUGS
    from gibbscr.data import Data as Data
    from gibbscr.data import read as read
    from gibbscr.errors import DataError as DataError
    from gibbscr.errors import GibbscrError as GibbscrError
    from gibbscr.errors import GibbscrWarning as GibbscrWarning
    from gibbscr.errors import ModelError as ModelError
    from gibbscr.errors import RunError as RunError
    from gibbscr.families import CJS as CJS
    from gibbscr.families import JS as JS
    from gibbscr.families import Closed as Closed
    from gibbscr.families import DynamicOccupancy as DynamicOccupancy
    from gibbscr.families import KnownFate as KnownFate
    from gibbscr.families import Model as Model
    from gibbscr.families import Multistate as Multistate
    from gibbscr.families import Occupancy as Occupancy
    from gibbscr.families import Pradel as Pradel
    from gibbscr.families import Recovery as Recovery
    from gibbscr.families import RobustDesign as RobustDesign
    from gibbscr.families import Spatial as Spatial
    from gibbscr.families import published as published
    from gibbscr.sampling import Fit as Fit
    from gibbscr.sampling import load as load
    from gibbscr.sampling import resume as resume
    from gibbscr.sampling import salvage as salvage
    from gibbscr.sampling import sample as sample
    from gibbscr.simulation.result import Simulation as Simulation
    from gibbscr.simulation.scenario import simulate as simulate
    from gibbscr.studies.result import Study as Study
    from gibbscr.studies.running import study as study
    from gibbscr.verification import verify as verify
    from gibbscr.views import plots as plots
    from gibbscr.views.export import export as export
    from gibbscr.views.report import report as report
    from gibbscr.views.teaching import Stepper as Stepper
    from gibbscr.views.teaching import explain as explain
    from gibbscr.views.teaching import replay as replay

__version__ = "0.4.0"

# Names are imported on first use, so that `gibbscr --help` does not wait for numpy and pandas.
_HOMES = {
    "Data": "data",
    "BUGS": "bugs",
    "read": "data",
    "gof": "analysis.checking.gof",
    "mle": "analysis.classical.mle",
    "methods": "analysis.wording.methods",
    "select": "analysis.comparison.select",
    "predictive_check": "analysis.checking.predictive",
    "overlap": "analysis.checking.overlap",
    "dic": "analysis.comparison.criteria",
    "waic": "analysis.comparison.criteria",
    "loo": "analysis.comparison.criteria",
    "compare": "analysis.comparison.compare",
    "history_probability": "analysis.history",
    "region": "analysis.spatial.region",
    "density_surface": "analysis.spatial.surface",
    "synchrony": "analysis.synchrony",
    "DataError": "errors",
    "GibbscrError": "errors",
    "GibbscrWarning": "errors",
    "ModelError": "errors",
    "RunError": "errors",
    "CJS": "families",
    "JS": "families",
    "Closed": "families",
    "DynamicOccupancy": "families",
    "KnownFate": "families",
    "Multistate": "families",
    "Pradel": "families",
    "Recovery": "families",
    "RobustDesign": "families",
    "Spatial": "families",
    "Model": "families",
    "Occupancy": "families",
    "published": "families",
    "Fit": "sampling",
    "load": "sampling",
    "resume": "sampling",
    "salvage": "sampling",
    "sample": "sampling",
    "Simulation": "simulation.result",
    "simulate": "simulation.scenario",
    "Study": "studies.result",
    "study": "studies.running",
    "verify": "verification",
    "plots": "views.plots",
    "report": "views.report",
    "Stepper": "views.teaching",
    "explain": "views.teaching",
    "replay": "views.teaching",
    "export": "views.export",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gibbscr' has no attribute {name!r}")
    home = import_module(f"gibbscr.{_HOMES[name]}")
    found = home if _HOMES[name].endswith(f".{name}") and not hasattr(home, name) else getattr(home, name)
    _shorten_signatures(found)
    return found


@cache
def _shorten_signatures(public: Any) -> None:
    """Have `help` show the arguments without their annotations, which fill pages. The docstrings give the types."""
    import inspect

    if inspect.isfunction(public):
        plain = [own.replace(annotation=own.empty) for own in inspect.signature(public).parameters.values()]
        vars(public)["__signature__"] = inspect.Signature(plain)
    elif inspect.ismodule(public):
        for name in public.__all__:
            _shorten_signatures(getattr(public, name))
    else:
        for _, member in inspect.getmembers(public, inspect.isroutine):
            if inspect.isfunction(method := getattr(member, "__func__", member)):
                _shorten_signatures(method)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
