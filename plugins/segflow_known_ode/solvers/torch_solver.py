"""Fixed-step RK4 and the extended Kalman filter in torch, for GPUs and untraceable functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from segflow.variational import solve_at
from segflow_known_ode.solvers.problem import Problem, Solution, solution_shapes

# Of (time, state, parameters, inputs), to a tuple.
Function = Callable[[Any, Any, Any, Any], Sequence[Any]]
# The finite-difference step, relative to the larger of a variable's size and 1.
DIFF_STEP = 1e-7
# A gap that would take more steps than this is not crossed, since the whole batch waits for it.
MOST_STEPS = 700_000


@dataclass(frozen=True)
class TorchSolver:
    rates: Function
    moments: Function

    def __call__(self, problem: Problem) -> Solution:
        out = Solution(*(problem.start.new_zeros(shape) for shape in solution_shapes(problem)))
        is_reached = problem.times <= MOST_STEPS * abs(problem.step)
        problem = problem._replace(times=(problem.times * is_reached).cummax(1).values)
        extras = (problem.switches, problem.diffusion, problem.increments, problem.inputs)
        if any(x.numel() for x in extras):
            self._row_by_row(problem, out)
        else:
            out.states.copy_(self._on_a_grid(problem))
        out.states.masked_fill_(~is_reached[:, None, :, None], torch.nan)
        return out

    def _on_a_grid(self, problem: Problem) -> Tensor:
        """With torchdiffeq, which needs no step for each row."""
        parameters, inputs = problem.parameters[:, :, 0], problem.start[..., :0]

        def field(timed: Tensor) -> Tensor:
            slopes = evaluate(self.rates, timed[..., -1], timed[..., :-1], parameters, inputs)
            return torch.nn.functional.pad(slopes, (0, 1), value=1.0)

        clocks = problem.clocks[:, None, None].expand(*problem.start.shape[:2], 1)
        timed = torch.cat([problem.start, clocks], -1)
        return solve_at(field, timed, problem.times / abs(problem.step), problem.step)[..., :-1]

    def _row_by_row(self, problem: Problem, out: Solution) -> None:
        x, step = problem.start, abs(problem.step)
        t, covariance = x.new_zeros(x.shape[:2]), torch.diag_embed(0 * x)
        never = torch.full_like(t, torch.inf)[..., None]
        switches = torch.cat([problem.switches, never], -1)
        changes = (problem.input_times[1:] - problem.origins[:, None])[:, None]
        changes = torch.cat([changes.expand(*t.shape, -1), never], -1)
        for r, time in enumerate(problem.times.T[:, :, None]):
            while (t < time).any():
                part = torch.searchsorted(switches, t[..., None], right=True)
                held = torch.searchsorted(changes, t[..., None], right=True)
                event = torch.minimum(switches.gather(2, part), changes.gather(2, held))
                stop = event[..., 0].clamp(max=time)
                count = ((stop - t) / step - 1e-9).ceil().clamp(min=1)
                h = (stop - t) / count * (problem.step / step)
                p, noise = (_pick(y, part) for y in (problem.parameters, problem.diffusion))
                now = problem.clocks[:, None] + t * (problem.step / step)
                inputs = problem.inputs[held[..., 0]]
                x, covariance = self._step(now, h, x, covariance, p, inputs, noise)
                t = torch.where(count > 1, t + h.abs(), stop)
            if problem.increments.numel():
                x = x + problem.increments[:, :, r]
            if problem.diffusion.numel():
                p = _pick(problem.parameters, torch.searchsorted(switches, t[..., None]))
                x, covariance = self._kalman_update(problem, out, r, x, covariance, p)
            out.states[:, :, r] = x
            out.covariances[:, :, r if problem.every_covariance else 0] = covariance

    def _step(
        self,
        t: Tensor,
        h: Tensor,
        x: Tensor,
        covariance: Tensor,
        p: Tensor,
        u: Tensor,
        noise: Tensor,
    ) -> tuple[Tensor, Tensor]:
        def f(share: float, at: Tensor) -> Tensor:
            return h[..., None] * evaluate(self.rates, t + share * h, at, p, u)

        k1 = f(0, x)
        k2 = f(1 / 3, x + k1 / 3)
        k3 = f(2 / 3, x + k2 - k1 / 3)
        new = x + (k1 + 3 * (k2 + k3) + f(1, x + k1 - k2 + k3)) / 8
        if noise.numel():
            unit = torch.eye(x.shape[-1]).to(x)
            jacobian = _jacobian(lambda at: f(0.5, at), (x + new) / 2)
            a = torch.linalg.inv_ex(unit - jacobian / 2).inverse
            q = torch.diag_embed(h.abs()[..., None] * noise**2)
            covariance = (2 * a - unit) @ covariance @ (2 * a - unit).mT + a @ q @ a.mT
        return new, covariance

    def _kalman_update(
        self, problem: Problem, out: Solution, r: int, x: Tensor, covariance: Tensor, p: Tensor
    ) -> tuple[Tensor, Tensor]:
        def moments(at: Tensor) -> Tensor:
            return evaluate(self.moments, 0 * x[..., 0], at, p, problem.row_inputs[:, None, r])

        (centres, spreads), y = moments(x).chunk(2, -1), problem.values[:, None, r]
        slopes, move = _jacobian(moments, x).chunk(2, -2)[0], 0 * x
        own, means, variances = spreads**2 + 1e-300, out.means[:, :, r], out.variances[:, :, r]
        for c, h in enumerate(slopes.unbind(-2)):
            gain = (covariance @ h[..., None])[..., 0]
            means[..., c] = centres[..., c] + (h * move).sum(-1)
            variances[..., c] = own[..., c] + (h * gain).sum(-1)
            k = gain * (problem.seen[:, None, r, c] / variances[..., c])[..., None]
            move = move + k * (y[..., c] - means[..., c])[..., None]
            covariance = covariance - k[..., None] * gain[..., None, :]
        after = y - centres - (slopes @ move[..., None])[..., 0]
        squares = after**2 / own - (y - means) ** 2 / variances
        out.corrections[:, :, r] = (squares - (variances / own).log()) / 2
        return x + move, covariance


def evaluate(function: Function, time: Tensor, *tables: Tensor) -> Tensor:
    """Its results, along a last dimension. It gets copies, since `x += 1` writes in place."""
    items = (tuple(x.expand(*time.shape, -1).clone().unbind(-1)) for x in tables)
    found = function(time.clone(), *items)
    columns = (torch.as_tensor(x, dtype=time.dtype, device=time.device) for x in found)
    return torch.stack([x.expand_as(time) for x in columns], -1)


def _jacobian(function: Callable[[Tensor], Tensor], at: Tensor) -> Tensor:
    here, deltas = function(at), DIFF_STEP * at.abs().clamp(min=1)
    moved = (function(at + x) for x in torch.diag_embed(deltas).unbind(-1))
    return torch.stack([x - here for x in moved], -1) / deltas[..., None, :]


def _pick(table: Tensor, parts: Tensor) -> Tensor:
    """(B, P, M, K) at `parts` (B, P, 1)."""
    return table.gather(2, parts[..., None].expand(-1, -1, 1, table.shape[3]))[:, :, 0]
