"""The contract that every family of the zoo meets. docs/architecture.md describes it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from . import idata
from .checks import Checks
from .fitted import Fitted
from .inference import Run
from .options import Seed, check_choice, draw_seed, make_rng
from .saved import Group, Loaded

if TYPE_CHECKING:
    import pymc as pm
    from xarray import DataTree


@dataclass(frozen=True, eq=False, kw_only=True)
class FamilyFit:
    """What every family's fitted state has."""

    engine: str  # the option may be changed after the fit
    seed: int
    trace: DataTree | None  # None where the closed form draws on demand

    def common_arrays(self) -> Group:
        return Group(engine=self.engine, seed=self.seed, trace=self.trace)

    @staticmethod
    def common_fields(saved: Loaded) -> dict[str, Any]:
        return {name: saved[name] for name in ("engine", "seed", "trace")}


class Family[State: FamilyFit](Fitted[State]):
    """An estimator with one PyMC model and several engines.

    A subclass has the options ``inference``, ``draws``, ``tune``, ``chains``, ``target_accept``,
    ``advi_steps``, ``progress`` and ``random_state``.
    """

    _engines: ClassVar[Mapping[str, Callable[..., Any]]]  # by ``inference``, the default first
    _checks: ClassVar[Checks]

    inference: str
    draws: int | None
    random_state: Seed

    def to_pymc(self) -> pm.Model:
        """The PyMC model of this fit, with its rows and the prior in force."""
        raise NotImplementedError

    def to_idata(
        self,
        *,
        log_likelihood: bool = False,
        posterior_predictive: bool = False,
        prior: bool = False,
    ) -> DataTree:
        """Posterior draws for ArviZ, in your units and with your names.

        Each option adds the group of that name, and ``observed_data``. The class's description
        says which variables there are.
        """
        # Most groups need the PyMC model, which is slow to import and to build.
        tree, model, seed = self._posterior(), cache(self.to_pymc), self._fitted_state.seed
        if log_likelihood:
            self._add_log_likelihood(tree, model)
        if posterior_predictive:
            self._add_posterior_predictive(tree, model)
        if prior:
            idata.add_prior(tree, model(), self.draws or 1000, seed)
        return idata.with_coordinates(tree, self._row_labels())

    def _row_labels(self) -> Mapping[str, np.ndarray]:
        """The user's labels along each dimension of rows."""
        return {}

    def _posterior(self) -> DataTree:
        """A new tree with the draws, and whatever else the engine recorded."""
        trace = self._fitted_state.trace
        assert trace is not None, "a family whose closed form keeps no draws overrides this"
        return trace.copy(deep=True)

    def _add_log_likelihood(self, tree: DataTree, model: Callable[[], pm.Model]) -> None:
        idata.add_log_likelihood(tree, model())

    def _add_posterior_predictive(self, tree: DataTree, model: Callable[[], pm.Model]) -> None:
        idata.add_posterior_predictive(tree, model(), self._fitted_state.seed)

    def _new_run(self, seed: int | None = None) -> Run:
        """The engine and seed of one fit. Look the engine up as ``_engines[run.engine]``."""
        engine = check_choice("inference", self.inference, self._engines)
        return Run(engine, draw_seed(make_rng(self.random_state)) if seed is None else seed, self)
