"""Printing a PyTensor graph of scalars as loops that numba can vectorise.

PyTensor's own numba backend gives the same numbers, but calls exp one row at a time. The printed
function reads and writes one work array, whose lines are ``CHUNK`` rows long.

A loop that chains several costly functions waits on each in turn. So those are computed in earlier
loops, a stage at a time, and parked in spare lines. Plain arithmetic is repeated where needed.
"""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tivac_pm.errors import TivacError

CHUNK = 288

_CHAINS = {"Add": " + ", "Mul": " * "}
_ARITHMETIC = {
    "Abs": "abs({})",
    "Cast": "{}",
    "EQ": "1.0 * ({} == {})",
    "GE": "1.0 * ({} >= {})",
    "GT": "1.0 * ({} > {})",
    "Identity": "{}",
    "LE": "1.0 * ({} <= {})",
    "LT": "1.0 * ({} < {})",
    "Maximum": "max({}, {})",
    "Neg": "-{}",
    "Pow": "{} ** {}",
    "Second": "{1}",
    "Sign": "1.0 * ({0} > 0) - 1.0 * ({0} < 0)",
    "Sqr": "{0} * {0}",
    "Sqrt": "math.sqrt({})",
    "Sub": "{} - {}",
    "Switch": "{1} if {0} else {2}",
}
_COSTLY = {
    "Cosh": "math.cosh({})",
    "Erf": "math.erf({})",
    "Erfc": "math.erfc({})",
    "Exp": "exp({})",
    "Expm1": "math.expm1({})",
    "GammaLn": "math.lgamma({})",
    "Log": "log({})",
    "Log1p": "math.log1p({})",
    "LogInterval": "special.log_interval({}, {})",
    "Psi": "special.digamma({})",
    "Sigmoid": "1.0 / (1.0 + exp(-{}))",
    "Sinh": "math.sinh({})",
    "Softplus": "max({0}, 0.0) + math.log1p(exp(-abs({0})))",
    "Tanh": "math.tanh({})",
    "TriGamma": "special.trigamma({})",
}
# These take whole lines: their arguments', one after another, the result's, and so many spare.
_BY_LINE = {"LogRectangle": ("special.log_rectangles", 5)}
_HEAD = """\
import math
from math import inf, nan

from tivac_pm.compiler import special
from tivac_pm.compiler.simd import exp, log, widest


def rows(work, constants, n, everything):
    widest()
"""


@dataclass(frozen=True)
class Program:
    """The source of ``rows``, and the lines that its work array needs."""

    source: str
    lines: int


def write(
    inputs: Sequence[Any],
    weight_line: int,
    constants: Sequence[Any],
    always: Sequence[Any],
    optional: Sequence[Any] = (),
) -> Program:
    """A function that puts these nodes, weighted, in the lines after the inputs'.

    ``inputs`` has the node that each line holds, or None. ``constants`` are the same in all rows.
    The ``optional`` nodes follow the others, and are computed only for ``everything``.
    """
    later = len(inputs) + len(always)
    printer = _Printer(dict(enumerate(inputs)), constants, later + len(optional), CHUNK)
    weight = f"{printer.assign(printer.cell(weight_line))} * "
    stores = printer.stores(dict(enumerate(always, len(inputs))), weight)
    body = printer.stages()
    if optional:  # in one loop with the others, whose arithmetic they share
        more = printer.stores(dict(enumerate(optional, later)), weight)
        both = [*printer.stages(), *printer.loop(stores | more), "return"]
        body += ["if everything:", *(f"    {each}" for each in both)]
    return printer.program([*body, *printer.loop(stores)])


def write_lines(
    inputs: Mapping[int, Any], constants: Sequence[Any], outputs: Mapping[int, Any], chunk: int
) -> Program:
    """As ``write``, for nodes by line, in lines that are ``chunk`` long. The spare ones are first.

    A line may be both read and written.
    """
    printer = _Printer(inputs, constants, 0, chunk)
    stores = printer.stores(outputs, "")
    return printer.program([*printer.stages(), *printer.loop(stores)])


class _Printer:
    """Gives each distinct expression one name, and notes the stage at which it is known."""

    def __init__(
        self, inputs: Mapping[int, Any], constants: Sequence[Any], lines: int, chunk: int
    ) -> None:
        self.lines, self.chunk, self.n_constants = lines, chunk, len(constants)
        self.targets: dict[str, str] = {}
        self.codes: dict[str, str] = {}
        self.stage: dict[str, int] = {}
        self.varying: set[str] = set()
        # Costly work that is not yet printed: its stage, its stores, and any call to follow them.
        self.pending: list[tuple[int, dict[int, str], str]] = []
        self.names = {node: f"s{j}" for j, node in enumerate(constants)}
        self.names |= {node: self.assign(self.cell(j)) for j, node in inputs.items()}

    def cell(self, line: int) -> str:
        return f"work[{line * self.chunk} + i]"

    def stores(self, outputs: Mapping[int, Any], factor: str) -> dict[int, str]:
        """Each line's code. Whatever is costly in it is left pending."""
        return {line: factor + self.name(node) for line, node in outputs.items()}

    def program(self, loops: list[str]) -> Program:
        body = [*(f"s{j} = constants[{j}]" for j in range(self.n_constants)), *loops]
        return Program(_HEAD + "".join(f"    {each}\n" for each in body), self.lines)

    def assign(self, code: str) -> str:
        if code not in self.targets:
            target = self.targets[code] = f"v{len(self.targets)}"
            self.codes[target] = code
            if code.startswith("work") or self.varying.intersection(_used(code)):
                self.varying.add(target)
            self.stage[target] = max((self.stage[each] for each in _used(code)), default=0)
        return self.targets[code]

    def name(self, node: Any) -> str:
        if node not in self.names:
            self.names[node] = self._translate(node)
        return self.names[node]

    def stages(self) -> list[str]:
        """The loops of the pending work."""
        text = []
        for stage in sorted({each[0] for each in self.pending}):
            own = [each for each in self.pending if each[0] == stage]
            text += self.loop({line: code for _, stores, _ in own for line, code in stores.items()})
            text += [call for _, _, call in own if call]
        self.pending = []
        return text

    def loop(self, stores: dict[int, str]) -> list[str]:
        """A loop that fills these lines, with just the statements that it needs."""
        needed, unseen = set(), [each for code in stores.values() for each in _used(code)]
        while unseen:
            if (target := unseen.pop()) not in needed:
                needed.add(target)
                unseen += _used(self.codes[target])
        body = [f"{target} = {code}" for target, code in self.codes.items() if target in needed]
        body += [f"{self.cell(line)} = {code}" for line, code in stores.items()]
        return ["for i in range(n):", *(f"    {each}" for each in body)] if stores else []

    def _translate(self, node: Any) -> str:
        if node.owner is None:
            return self.assign(f"float({float(node.data)!r})")
        operation, inputs = _operation(node), node.owner.inputs
        if operation in ("TrueDiv", "Reciprocal"):
            return self.assign(
                " * ".join([*map(self.name, inputs[:-1]), self._inverse(inputs[-1])])
            )
        arguments = [self.name(item) for item in inputs]
        if operation in _CHAINS:
            return self.assign(_CHAINS[operation].join(arguments))
        if operation in _ARITHMETIC:
            return self.assign(_ARITHMETIC[operation].format(*arguments))
        if operation in _BY_LINE:
            function, spare = _BY_LINE[operation]
            call = f"{function}(work, {self.lines * self.chunk}, {self.chunk}, n)"
            return self._park(f"{operation}{arguments}", arguments, call, spare)
        if operation in _COSTLY:
            code = _COSTLY[operation].format(*arguments)
            if self.varying.isdisjoint(arguments):  # the compiler takes it out of the loop
                return self.assign(code)
        else:
            code = f"special.interpreted({_home(node)!r}, ({', '.join(arguments)},))"
        return self._park(code, [code])

    def _inverse(self, node: Any) -> str:
        """Division is slow, and the derivatives divide by products of the same few values."""
        if _operation(node) in ("Mul", "Sqr"):
            factors = node.owner.inputs * (2 if _operation(node) == "Sqr" else 1)
            return self.assign(" * ".join(map(self._inverse, factors)))
        return self.assign(f"1.0 / {self.name(node)}")

    def _park(self, key: str, codes: list[str], call: str = "", spare: int = 0) -> str:
        if key not in self.targets:
            stage = 1 + max((self.stage[each] for each in _used(key)), default=0)
            self.pending.append((stage, dict(enumerate(codes, self.lines)), call))
            self.lines += len(codes) + bool(call)
            self.targets[key] = self.assign(self.cell(self.lines - 1))
            self.stage[self.targets[key]] = stage
            self.lines += spare
        return self.targets[key]


def _used(code: str) -> list[str]:
    return re.findall(r"\bv\d+\b", code)


def _operation(node: Any) -> str:
    if node.owner is None:
        return "constant"
    return type(getattr(node.owner.op, "scalar_op", node.owner.op)).__name__


def _home(node: Any) -> str:
    """The name by which another process can import a node's scalar operation."""
    operation = getattr(node.owner.op, "scalar_op", None)
    module = sys.modules[type(operation).__module__]
    for name, value in vars(module).items():
        if operation is not None and type(value) is type(operation) and value == operation:
            return f"{module.__name__}.{name}"
    raise TivacError(f"The operation {_operation(node)} in the graph cannot be compiled.")
