"""Covariates given by name or by formula, as products of factors.

formulaic expands the formula's operators. Each factor is then translated, never executed.
"""

import ast
import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tivac_pm.data.derived import FIRST_VISIT, OF_A_COLUMN, Derived
from tivac_pm.design.expression import FUNCTIONS, Expression, columns_of, evaluate, freeze
from tivac_pm.errors import TivacError, option
from tivac_pm.support import arguments

_OPERATORS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_ONE_ARGUMENT = (*FUNCTIONS, "center", "scale")
_MOST_POWERS = 5
# Each of a spline's columns is a curve among the covariates, but only a number in ``adjust``.
COVARIATE_SPLINE_DF, ADJUST_SPLINE_DF, _MOST_SPLINE_DF = 3, 6, 48
# A cycle has two columns for each of its harmonics.
COVARIATE_HARMONICS, ADJUST_HARMONICS = 2, 3


@dataclass(frozen=True)
class Factor:
    """A column, or arithmetic on columns. ``poly`` and ``spline`` have several expressions.

    So has a cycle, but those wait for its period in numbers; until then it has its ``harmonics``.
    """

    label: str
    expressions: tuple[Expression, ...]
    categorical: bool = False
    reference: Any = None
    derived: tuple[Derived, ...] = ()
    harmonics: int = 0

    @property
    def columns(self) -> list[str]:
        return columns_of(self.expressions[0])

    @property
    def is_column(self) -> bool:
        return self.expressions[0][0] == "column"


@dataclass(frozen=True)
class Formula:
    """The products of factors that follow the intercept, and the items that gave them."""

    products: tuple[tuple[Factor, ...], ...]
    sources: tuple[str, ...] = ()

    @property
    def factors(self) -> list[Factor]:
        return [factor for product in self.products for factor in product]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def categorical(self) -> tuple[str, ...]:
        return tuple(factor.columns[0] for factor in self.factors if factor.categorical)

    @property
    def amounts(self) -> tuple[str, ...]:
        """The columns that are in arithmetic."""
        return tuple(name for f in self.factors if not f.is_column for name in f.columns)

    @property
    def derived(self) -> tuple[Derived, ...]:
        """Those of its columns that are computed from times."""
        return tuple(dict.fromkeys(each for factor in self.factors for each in factor.derived))


def parse(given: Any, columns: Sequence[str], argument: str = "covariates") -> Formula:
    """Read a formula, or a list whose items are names of ``columns`` or formulas."""
    adjusts = argument != "covariates"
    items = arguments.names(argument, given)
    products: list[tuple[Factor, ...]] = []
    for item in items:
        # In a list, a name that is neither a column nor plainly a formula is a mistyped column.
        formula = (isinstance(given, str) and not re.fullmatch(r"\d\d+", item)) or re.search(
            r"\w\(|[+*:]", item
        )
        products += (
            _expand(item, adjusts) if formula and item not in columns else [(_column(item),)]
        )
    return Formula(tuple(products), items)


def quoted(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def _expand(covariates: str, adjusts: bool) -> list[tuple[Factor, ...]]:
    import formulaic  # slow to load, and a list of names does not need it
    from formulaic.errors import FormulaicError

    try:
        terms = formulaic.Formula(covariates)
    except (FormulaicError, SyntaxError, ValueError) as error:
        raise TivacError(
            f"{covariates!r} is neither a column nor a formula: {str(error).splitlines()[0]} "
            "In a formula, put a name with spaces between backticks."
        ) from error
    if not isinstance(terms, formulaic.SimpleFormula):
        raise TivacError(
            f"The formula {covariates!r} must hold covariates alone, as in 'sex + dose'. "
            f"The outcomes go in {option('outcomes')}."
        )
    products = [term.factors for term in terms if term != "1"]
    if len(products) == len(terms):
        raise TivacError(f"The formula {covariates!r} removes the intercept, which must stay.")
    return [
        tuple(
            _column(factor.expr)
            if factor.eval_method.value == "lookup"
            else _Translator(factor.expr, adjusts).factor()
            for factor in product
        )
        for product in products
    ]


def _column(name: str) -> Factor:
    return Factor(name, (["column", name],))


class _Translator:
    """Turns one factor's Python syntax into expressions."""

    def __init__(self, text: str, adjusts: bool) -> None:
        self.text = text
        self.spline_df = ADJUST_SPLINE_DF if adjusts else COVARIATE_SPLINE_DF
        self.harmonics = ADJUST_HARMONICS if adjusts else COVARIATE_HARMONICS
        self.derived: list[Derived] = []
        self.quoted: dict[str, str] = {}

    def factor(self) -> Factor:
        try:
            node = ast.parse(re.sub(r"`([^`]*)`", self._alias, self.text), mode="eval").body
        except SyntaxError as error:
            raise self._refusal() from error
        match _function(node), node:
            case "C", ast.Call(args=[column, *coding], keywords=keywords):
                name = self._name(column)
                reference = self._reference([*coding, *(item.value for item in keywords)])
                return Factor(name, (["column", name],), True, reference, tuple(self.derived))
            case "cycle", (
                ast.Call(args=[x, period], keywords=[])
                | ast.Call(args=[x], keywords=[ast.keyword("period", period)])
            ):
                return self._cycle(x, period, self.harmonics)
            case "cycle", (
                ast.Call(args=[x, period, ast.Constant(value=int(n))], keywords=[])
                | ast.Call(
                    args=[x, period], keywords=[ast.keyword("harmonics", ast.Constant(int(n)))]
                )
            ) if 1 <= 2 * n <= _MOST_SPLINE_DF:
                return self._cycle(x, period, n)
            case "poly", (
                ast.Call(args=[x, ast.Constant(value=int(degree))], keywords=[])
                | ast.Call(args=[x], keywords=[ast.keyword("degree", ast.Constant(int(degree)))])
            ) if 1 <= degree <= _MOST_POWERS:
                expressions = [["poly", self._expression(x), d + 1] for d in range(degree)]
            case "spline", ast.Call(args=[x], keywords=[]):
                expressions = self._spline(x, self.spline_df)
            case "spline", (
                ast.Call(args=[x, ast.Constant(value=int(df))], keywords=[])
                | ast.Call(args=[x], keywords=[ast.keyword("df", ast.Constant(int(df)))])
            ) if 2 <= df <= _MOST_SPLINE_DF:
                expressions = self._spline(x, df)
            case _:
                expressions = [self._expression(node)]
        if not columns_of(expressions[0]):
            raise self._refusal()
        return Factor(self.text, tuple(expressions), derived=tuple(self.derived))

    def _cycle(self, x: ast.expr, period: ast.expr, harmonics: int) -> Factor:
        """Its column is the place in the cycle, named without the harmonics."""
        if isinstance(period, ast.Constant) and isinstance(period.value, str):
            length: float | str = period.value
        elif columns_of(arithmetic := self._expression(period)):
            raise self._refusal()
        else:
            length = float(evaluate(freeze(arithmetic, {}), {}))
        column = self._name(x)
        name = f"cycle({column if self.derived else quoted(column)}, {ast.unparse(period)})"
        wanted = Derived(name, "cycle", column, length)
        if self.derived:
            if self.derived[0].function != "time_of_day":
                raise self._refusal()
            wanted = Derived(name, "cycle", self.derived[0].column, length, in_hours=True)
        return Factor(self.text, (["column", name],), derived=(wanted,), harmonics=harmonics)

    def _spline(self, x: ast.expr, df: int) -> list[Expression]:
        return [["spline", self._expression(x), j + 1, df] for j in range(df)]

    def _expression(self, node: ast.expr) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as value):
                return float(value)
            case ast.UnaryOp(ast.USub(), operand):
                return ["-", 0.0, self._expression(operand)]
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                return [_OPERATORS[type(op)], self._expression(left), self._expression(right)]
            case ast.Call(args=[argument], keywords=[]) if _function(node) == "I":
                return self._expression(argument)
            case ast.Call(args=[argument], keywords=[]) if _function(node) in _ONE_ARGUMENT:
                return [_function(node), self._expression(argument)]
        return ["column", self._name(node)]

    def _name(self, node: ast.expr) -> str:
        match node:
            case ast.Name(name):
                return self.quoted.get(name, name)
            case ast.Attribute(value, attribute):  # a column such as elapsed.days
                return f"{self._name(value)}.{attribute}"
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                return name
            case ast.Call(ast.Name(function), [], []) if function in (FIRST_VISIT, *OF_A_COLUMN):
                self.derived.append(Derived(f"{function}()", function))
                return self.derived[-1].name
            case ast.Call(ast.Name(function), [x], []) if function in OF_A_COLUMN:
                column = self._name(x)
                self.derived.append(Derived(f"{function}({quoted(column)})", function, column))
                return self.derived[-1].name
        raise self._refusal()

    def _reference(self, coding: list[ast.expr]) -> Any:
        match coding:
            case []:
                return None
            case [
                ast.Call(args=[category], keywords=[])
                | ast.Call(args=[], keywords=[ast.keyword("base" | "reference", category)]) as call
            ] if _function(call) in ("Treatment", "contr.treatment"):
                try:
                    return ast.literal_eval(category)
                except ValueError as error:
                    raise self._refusal() from error
        raise self._refusal()

    def _alias(self, match: re.Match[str]) -> str:
        alias = f"__quoted_{len(self.quoted)}"
        self.quoted[alias] = match[1]
        return alias

    def _refusal(self) -> TivacError:
        return TivacError(
            f"A formula cannot use {self.text!r}. It can use columns, arithmetic inside I(), "
            f"C(x), C(x, Treatment('level')), poly(x, 2), spline(x), spline(x, 4), "
            "cycle(x, 7), first_visit(), time_of_day(), weekday(), weekend() and "
            f"{', '.join(_ONE_ARGUMENT)}. "
            "Compute anything else as a column of the data."
        )


def _function(node: ast.expr) -> str | None:
    return ast.unparse(node.func).removeprefix("np.") if isinstance(node, ast.Call) else None
