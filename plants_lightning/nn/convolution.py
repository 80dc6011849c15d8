"""Dilated convolution as matrix products that never touch padding."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional


def tap_convolution(x: Tensor, weight: Tensor, bias: Tensor, lags: Sequence[int | None]) -> Tensor:
    """y[t] = bias + sum over taps of x[t - lag] @ weight[tap], with zeros beyond the ends.

    Args:
        x: (time, batch, inputs). With time first, a shift is a contiguous slice of rows.
        weight: (taps, inputs, outputs).
        bias: (outputs,).
        lags: Steps back that each tap reads; the first is 0, and None turns a tap off.

    Returns:
        (time, batch, outputs).
    """
    if torch.compiler.is_compiling():
        return padded_convolution(x, weight, bias, lags)
    if torch.is_autocast_enabled(x.device.type):
        dtype = torch.get_autocast_dtype(x.device.type)
        x, weight, bias = x.to(dtype), weight.to(dtype), bias.to(dtype)
    time, batch, _ = x.shape
    shifts = []
    for tap, lag in enumerate(lags):
        if lag is not None and 0 < abs(lag) < time:
            shifts.append((tap, lag * batch))  # one step is `batch` rows
    rows = _ShiftedProducts.apply(x.reshape(time * batch, -1), weight, bias, shifts)
    return rows.view(time, batch, -1)


def padded_convolution(
    x: Tensor, weight: Tensor, bias: Tensor, lags: Sequence[int | None]
) -> Tensor:
    """The same as `tap_convolution` with no branch on the length, for tracing and export."""
    y = bias
    for tap, lag in enumerate(lags):
        if lag is not None:
            padded = functional.pad(x, (0, 0, 0, 0, max(lag, 0), max(-lag, 0)))
            y = y + padded.narrow(0, max(-lag, 0), x.shape[0]) @ weight[tap]
    return y


def _overlap(shift: int) -> tuple[slice, slice]:
    """The rows that a shift reads, and the rows that it writes."""
    early = slice(None, -abs(shift))
    late = slice(abs(shift), None)
    return (early, late) if shift > 0 else (late, early)


class _ShiftedProducts(torch.autograd.Function):
    """Accumulates in place; autograd would copy the whole tensor for each slice."""

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, shifts: list[tuple[int, int]]
    ) -> Tensor:
        y = torch.addmm(bias, x, weight[0])
        for tap, shift in shifts:
            read, written = _overlap(shift)
            y[written].addmm_(x[read], weight[tap])
        ctx.save_for_backward(x, weight)
        ctx.shifts = shifts
        return y

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, Tensor, None]:
        x, weight = ctx.saved_tensors
        grad = grad.contiguous()
        grad_x = grad @ weight[0].T
        grad_weight = torch.zeros_like(weight)
        grad_weight[0] = x.T @ grad
        for tap, shift in ctx.shifts:
            read, written = _overlap(shift)
            grad_x[read].addmm_(grad[written], weight[tap].T)
            grad_weight[tap] = x[read].T @ grad[written]
        return grad_x, grad_weight, grad.sum(dim=0), None
