"""The solver behind `synthesize`: least squares for a quadratic map, with gradients by implicit differentiation."""

import warnings
from collections.abc import Callable

import torch
from torch import Tensor

from ..tensors import exact_device

_MAX_STEPS = 400


def least_squares(forward: Callable[[Tensor], Tensor], target: Tensor, size: int, *, learned: bool) -> Tensor:
    """Per row, the complex vector that minimises ``|forward(vector) - target|^2``.

    ``forward`` is quadratic and close to norm-preserving, and the targets have norm one or zero. If it preserved norms
    exactly the answer would be a leading eigenvector; sampling breaks that, so the true misfit is minimised instead.
    With ``learned``, gradients reach the target and whatever ``forward`` depends on.
    """
    shape = (*target.shape[:-1], size, 2)
    if target.is_meta or target.numel() == 0:
        return target.new_zeros(shape[:-1])
    eps = torch.finfo(target.dtype).eps

    def slope(point: Tensor, goal: Tensor, *, graph: bool) -> tuple[Tensor, Tensor]:
        squares = torch.view_as_real(forward(torch.view_as_complex(point)) - goal).square()
        misfit = squares.to(exact_device(goal)).sum(dtype=torch.float64)
        return misfit.detach(), torch.autograd.grad(misfit, point, create_graph=graph)[0]

    with torch.inference_mode(False), torch.enable_grad():
        goal = target.detach().clone()
        start = torch.randn(size, 2, generator=torch.Generator().manual_seed(0), device="cpu") * (8 * size) ** -0.5
        point = start.to(goal.real).expand(shape).contiguous().requires_grad_()
        optimiser = torch.optim.LBFGS(
            [point],
            max_iter=_MAX_STEPS,
            tolerance_grad=eps**0.5 / size,
            tolerance_change=eps**2,
            history_size=12,
            line_search_fn="strong_wolfe",
        )

        def closure() -> Tensor:
            misfit, point.grad = slope(point, goal, graph=False)
            return misfit

        optimiser.step(closure)
        gradient = slope(point, goal, graph=True)[1]
        turning = torch.stack([-point[..., 1], point[..., 0]], -1).detach()

        def curvature(direction: Tensor) -> Tensor:
            # The misfit ignores a constant phase; give that direction a curvature, so that the system is definite.
            along = torch.autograd.grad(gradient, point, direction, retain_graph=True)[0]
            return along + turning * _inner(turning, direction)

        if gradient.detach().flatten(-2).norm(dim=-1).max() > 10 * eps**0.25:
            warnings.warn(f"Synthesis did not converge in {_MAX_STEPS} steps: its result is approximate.", stacklevel=3)
        # A Newton step reaches rounding error, and its derivative is that of the minimiser.
        solution = point.detach() - _solve(curvature, gradient.detach(), eps**0.5)
        if learned:
            live = slope(solution.clone().requires_grad_(), target, graph=True)[1]
            zero = live - live.detach()
            zero.register_hook(lambda grad: grad if grad is None else _solve(curvature, grad, eps**0.75))
            solution = solution - zero
    return torch.view_as_complex(solution)


def _inner(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum((-2, -1), keepdim=True)


def _solve(multiply: Callable[[Tensor], Tensor], right: Tensor, tolerance: float) -> Tensor:
    """Conjugate gradients per row; a row stops when it converges or meets a direction without curvature."""
    solution, residual, direction = torch.zeros_like(right), right, right
    power = _inner(right, right)
    enough = tolerance**2 * power
    active = power > 0
    for _ in range(_MAX_STEPS):
        if not active.any():
            break
        image = multiply(direction)
        bend = _inner(direction, image)
        active = active & (bend > 1e-5 * _inner(direction, direction))
        step = torch.where(active, power / bend, 0)
        solution, residual = solution + step * direction, residual - step * image
        previous, power = power, _inner(residual, residual)
        active = active & (power > enough)
        direction = torch.where(active, residual + power / previous * direction, 0)
    return solution
