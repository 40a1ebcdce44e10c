"""The predictor-corrector (eqs. B.6-B.8), compiled.

The equations are translated to a list of arithmetic instructions, which one fixed kernel carries
out for all members at once. So no code is generated from a user's text, and the kernel is
compiled once in a process whatever the model.
"""

from collections.abc import Sequence

import numba
import numpy as np

from xret.core.terms import Array
from xret.models.expression import ONE, Node

_OPERATIONS = (
    *("+", "*", "/", "**", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("asin", "acos", "atan", "asinh", "abs"),
)

#: What `advance` can run into.
FINE, DIVERGED, NEGATIVE_DIFFUSIVITY = range(3)
_HUGE = 1e100


class Program:
    """Instructions (operation, result, left, right) on registers. The first hold the state."""

    def __init__(self, names: Sequence[str], outputs: Sequence[Node]):
        self._names = names
        self._constants = [0.0] * len(names)
        self._instructions: list[tuple[int, int, int, int]] = []
        self._known: dict[Node, int] = {}
        self.outputs = np.array([self._register(node) for node in outputs], dtype=np.int64)
        self.code = np.array(self._instructions, dtype=np.int64).reshape(-1, 4)

    def registers(self, members: int) -> Array:
        return np.repeat(np.array(self._constants)[:, None], members, axis=1)

    def _register(self, node: Node) -> int:
        if node not in self._known:
            self._known[node] = self._translate(node)
        return self._known[node]

    def _translate(self, node: Node) -> int:
        if node.op == "symbol":
            return self._names.index(node.symbols[0])
        if node.op == "number":
            self._constants.append(node.value)
            return len(self._constants) - 1
        result, *rest = map(self._register, node.args)
        if node.op == "**" and node.args[1].value in range(-8, 9):
            return self._whole_power(result, int(node.args[1].value))
        for other in rest or [result]:
            result = self._emit(node.op, result, other)
        return result

    def _whole_power(self, base: int, exponent: int) -> int:
        result = base
        for _ in range(abs(exponent) - 1):
            result = self._emit("*", result, base)
        return result if exponent > 0 else self._emit("/", self._register(ONE), result)

    def _emit(self, op: str, left: int, right: int) -> int:
        self._constants.append(0.0)
        self._instructions.append((_OPERATIONS.index(op), len(self._constants) - 1, left, right))
        return len(self._constants) - 1


@numba.njit(nogil=True, error_model="numpy")
def _apply(op: int, x: float, y: float) -> float:
    """`_OPERATIONS[op]`, from the third on."""
    if op == 2:
        return x / y
    if op == 3:
        return x**y
    if op == 4:
        return np.exp(x)
    if op == 5:
        return np.log(x)
    if op == 6:
        return np.sin(x)
    if op == 7:
        return np.cos(x)
    if op == 8:
        return np.tan(x)
    if op == 9:
        return np.sinh(x)
    if op == 10:
        return np.cosh(x)
    if op == 11:
        return np.tanh(x)
    if op == 12:
        return np.arcsin(x)
    if op == 13:
        return np.arccos(x)
    if op == 14:
        return np.arctan(x)
    if op == 15:
        return np.arcsinh(x)
    return abs(x)


@numba.njit(nogil=True, error_model="numpy")
def _execute(code: Array, registers: Array) -> None:
    for line in range(code.shape[0]):
        op, result, left, right = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        if op == 0:
            for m in range(registers.shape[1]):
                registers[result, m] = registers[left, m] + registers[right, m]
        elif op == 1:
            for m in range(registers.shape[1]):
                registers[result, m] = registers[left, m] * registers[right, m]
        else:
            for m in range(registers.shape[1]):
                registers[result, m] = _apply(op, registers[left, m], registers[right, m])


@numba.njit(nogil=True, error_model="numpy")
def advance(
    code: Array, outputs: Array, registers: Array, state: Array, dt: float, path: Array
) -> tuple[int, int, int, int]:
    """Step `state` (variable, member) on, in place.

    `outputs` are the registers of the drifts and then of the diffusivities. `path` (step, 2,
    variable, member) comes in as unit normal noise; ``path[:, 0]`` goes out as the states reached.
    Returns what went wrong, and at which step, variable and member.
    """
    size, members = state.shape
    for step in range(path.shape[0]):
        for stage in range(2):
            for i in range(size):
                for m in range(members):
                    registers[i, m] = path[step, 0, i, m] if stage else state[i, m]
            _execute(code, registers)
            for i in range(size):
                for m in range(members):
                    drift, g = registers[outputs[i], m], registers[outputs[size + i], m]
                    if g < 0:
                        return NEGATIVE_DIFFUSIVITY, step, i, m
                    # Each stage has its own noise, of twice the variance: their mean is then Itô's.
                    x = state[i, m] + dt * drift + np.sqrt(2 * dt * g) * path[step, stage, i, m]
                    if not abs(x) < _HUGE:
                        return DIVERGED, step, i, m
                    path[step, stage, i, m] = x
        for i in range(size):
            for m in range(members):
                state[i, m] = (path[step, 0, i, m] + path[step, 1, i, m]) / 2
                path[step, 0, i, m] = state[i, m]
    return FINE, 0, 0, 0
