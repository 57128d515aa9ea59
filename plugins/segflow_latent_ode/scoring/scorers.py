"""The two estimators of a Latent ODE's log marginal likelihood."""

import copy
import inspect
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Protocol, Self, runtime_checkable

import segflow
from segflow.variational import DEFAULT_MEMORY_MB, proposal_noise, resolve_device
from segflow_latent_ode.config import ResidualModel
from segflow_latent_ode.net.trained import LatentOdeBase, Trained
from segflow_latent_ode.scoring.estimators.multiple_shooting import MultipleShootingScores
from segflow_latent_ode.scoring.estimators.single_shooting import (
    DirectScores,
    FastScores,
    ScreenedScores,
    Setting,
)
from segflow_latent_ode.scoring.noise.outliers import Contaminated
from segflow_latent_ode.scoring.screening import Screen

CHOICES = {"residual": ("correlated", "white"), "solver": ("rk4", "dopri5", "compiled")}
COUNTS = ("samples", "particles", "steps")


def _check_options(options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if name in CHOICES and value not in CHOICES[name]:
            raise segflow.SegflowError(f"{name} is {value!r}. Use {' or '.join(CHOICES[name])}.")
        if (name in COUNTS and value < 1) or (name == "memory_mb" and not value > 0):
            raise segflow.SegflowError(f"{name} is {value}. It must be positive: raise it.")


def _warn_of_no_effect(names: Iterable[str], circumstance: str) -> None:
    for name in sorted(names):
        warnings.warn(f"{name} has no effect {circumstance}. Leave it out.", stacklevel=3)


@runtime_checkable
class Amortised(Protocol):
    """A model with a guide, such as a Latent ODE or a `NeuralModel`. It brings both estimators."""

    def importance_scorer(
        self, is_direct: bool = False, **options: Any
    ) -> segflow.SegmentScorer: ...


def _learns_from_whole_series(model: Any) -> bool:
    return isinstance(model, segflow.UnsupervisedModel) or getattr(model, "needs_recordings", False)


class _LatentOdeScorer(segflow.SegmentScorer):
    accepts_missing = True

    _set_options: set[str]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        """For another kind of model, which `train` may return too, its own scorer stands in."""
        signature = inspect.signature(cls.__init__)
        options = signature.bind_partial(None, *arguments, **keywords).arguments
        _, model = options.pop("self"), options.pop("model", None)
        _check_options(options)
        is_direct = issubclass(cls, DirectScorer)
        if isinstance(model, Amortised):
            if not isinstance(model, LatentOdeBase):  # whose estimators are these very classes
                own = {x: options.pop(x) for x in (*COUNTS, "memory_mb") if x in options}
                _warn_of_no_effect(options, "on a model that is not a Latent ODE")
                return model.importance_scorer(is_direct, **own)
        elif _learns_from_whole_series(model):
            unused = [*options, *["The scorer importance-direct"] * is_direct]
            _warn_of_no_effect(unused, f"on the model {model.family!r}, which has one estimator")
            return model.scorer()
        scorer = super().__new__(cls)
        scorer._set_options = set(options)
        return scorer

    def __init__(
        self, model: Amortised | Trained, samples: int, residual: str, memory_mb: float
    ) -> None:
        trained = getattr(model, "trained", model)
        if not isinstance(trained, Trained):
            raise segflow.SegflowError(
                "This scorer needs a trained Latent ODE or NeuralModel, which "
                f"{type(model).__name__} is not. Use a shipped model such as 'sine', or a file "
                "from `segflow train`."
            )
        self._trained, self._samples, self._memory_mb = trained, samples, memory_mb
        self._is_white = residual == "white"
        self._seed, self._device = 0, "auto"
        self.min_size = trained.config.min_size
        self.accepts_inputs = trained.config.architecture.inputs > 0

    def with_runtime(self, seed: int, device: str) -> Self:
        scorer = copy.copy(self)
        scorer._seed, scorer._device = seed, device
        return scorer

    def _on_device(self, trajectory: segflow.Trajectory) -> Trained:
        channels = self._trained.config.architecture.channels
        if trajectory.channels != channels:
            raise segflow.SegflowError(
                f"The model describes {channels} channel(s), but the data has "
                f"{trajectory.channels}. Give the columns that it was trained on, in order."
            )
        return self._trained.on(resolve_device(self._device))

    def _residuals(self, correlated: ResidualModel) -> ResidualModel:
        return self._trained.config.plain if self._is_white else correlated


class ImportanceScorer(_LatentOdeScorer):
    """Latent ODE evidence by the fast path: screen with shared particles, then refine.

    Args:
        model: A trained Latent ODE or `NeuralModel`.
        samples: Importance samples per refined segment.
        particles: Particles per start in screening.
        steps: The most Gauss-Newton steps per refined segment.
        refine: False stops after screening.
        residual: "correlated" as calibrated in training, or "white" as in the paper.
        memory_mb: The budget for one batch.
        outliers: Whether isolated rows may be outliers. White residuals never have any.
        restarts: Whether the state restarts along a long segment. It does not with white
            residuals, as in the paper, nor if training never cropped the pieces' starts.
            For both, None is true, except for a model file of format 1.
    """

    def __init__(
        self,
        model: Amortised | Trained,
        samples: int = 16,
        particles: int = 6,
        steps: int = 4,
        refine: bool = True,
        residual: str = "correlated",
        memory_mb: float = DEFAULT_MEMORY_MB,
        outliers: bool | None = None,
        restarts: bool | None = None,
    ) -> None:
        super().__init__(model, samples, residual, memory_mb)
        self._particles, self._steps, self._refine = particles, steps, refine
        self.is_evidence = refine
        config = self._trained.config
        if not refine:
            _warn_of_no_effect(self._set_options & {"samples", "steps"}, "with refine=false")
        wanted = {name for name, x in {"outliers": outliers, "restarts": restarts}.items() if x}
        if self._is_white:
            _warn_of_no_effect(wanted, "with residual=white")
        elif not config.starts_anywhere:
            _warn_of_no_effect(wanted & {"restarts"}, "on a model trained without cropped starts")
        outliers, restarts = (config.is_forgiving if x is None else x for x in (outliers, restarts))
        self._has_outliers = outliers and not self._is_white
        self._restarts = restarts and not self._is_white and config.starts_anywhere

    def prepare(self, trajectory: segflow.Trajectory) -> segflow.Scores:
        trained = self._on_device(trajectory)
        config, network = trained.config, trained.network
        size, memory_mb = config.architecture, self._memory_mb
        draws = max(self._samples, self._particles)
        noise = proposal_noise(self._seed, draws, size.latent, network.device)
        fine = self._residuals(config.fine)
        if self._has_outliers:
            fine = Contaminated(**vars(fine))
        setting = Setting(trained, trajectory, fine, noise[: self._samples], size.solver, memory_mb)
        # A bin that straddles a change is an outlier, so screening always has heavy tails.
        coarse = replace(self._residuals(config.coarse), freedom=config.coarse.freedom)
        particles = noise[: self._particles]
        screen = Screen(network, setting.smoothed, coarse, particles, self.min_size, memory_mb)
        if not self._refine:
            return ScreenedScores(setting, screen)
        segment_cost = 0.0 if self._is_white else config.segment_cost
        kind = MultipleShootingScores if self._restarts else FastScores
        return kind(setting, screen, self._steps, segment_cost)


class DirectScorer(_LatentOdeScorer):
    """Latent ODE evidence as in the paper: one encoding and M solves for every segment.

    Args:
        model: A trained Latent ODE or `NeuralModel`.
        samples: M, the importance samples per segment.
        residual: "white" as in the paper, or "correlated" as calibrated in training.
        solver: "rk4" or "dopri5" from torchdiffeq, or "compiled", the fast path's own RK4.
        memory_mb: The budget for one batch.
    """

    def __init__(
        self,
        model: Amortised | Trained,
        samples: int = 100,
        residual: str = "white",
        solver: str = "rk4",
        memory_mb: float = DEFAULT_MEMORY_MB,
    ) -> None:
        super().__init__(model, samples, residual, memory_mb)
        self._solver = solver

    def prepare(self, trajectory: segflow.Trajectory) -> DirectScores:
        trained = self._on_device(trajectory)
        size, device = trained.config.architecture.latent, trained.network.device
        noise = proposal_noise(self._seed, self._samples + 1, size, device)[1:]
        residuals = self._residuals(trained.config.fine)
        setting = Setting(trained, trajectory, residuals, noise, self._solver, self._memory_mb)
        return DirectScores(setting)
