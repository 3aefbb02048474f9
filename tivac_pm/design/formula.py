"""Covariates given by name or by formula, as products of factors.

formulaic expands the formula's operators. Each factor is then translated, never executed.
"""

import ast
import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tivac_pm.design.expression import FUNCTIONS, Expression, columns_of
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


@dataclass(frozen=True)
class Factor:
    """A column, or arithmetic on columns. ``poly`` and ``spline`` have several expressions."""

    label: str
    expressions: tuple[Expression, ...]
    categorical: bool = False
    reference: Any = None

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


def parse(given: Any, columns: Sequence[str], argument: str = "covariates") -> Formula:
    """Read a formula, or a list whose items are names of ``columns`` or formulas."""
    df = COVARIATE_SPLINE_DF if argument == "covariates" else ADJUST_SPLINE_DF
    items = arguments.names(argument, given)
    products: list[tuple[Factor, ...]] = []
    for item in items:
        # In a list, a name that is neither a column nor plainly a formula is a mistyped column.
        formula = isinstance(given, str) or re.search(r"\w\(|[+*:]", item)
        products += _expand(item, df) if formula and item not in columns else [(_column(item),)]
    return Formula(tuple(products), items)


def quoted(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def _expand(covariates: str, spline_df: int) -> list[tuple[Factor, ...]]:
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
            else _Translator(factor.expr, spline_df).factor()
            for factor in product
        )
        for product in products
    ]


def _column(name: str) -> Factor:
    return Factor(name, (["column", name],))


class _Translator:
    """Turns one factor's Python syntax into expressions."""

    def __init__(self, text: str, spline_df: int) -> None:
        self.text, self.spline_df = text, spline_df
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
                return Factor(name, (["column", name],), True, reference)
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
        return Factor(self.text, tuple(expressions))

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
            f"C(x), C(x, Treatment('level')), poly(x, 2), spline(x), spline(x, 4) and "
            f"{', '.join(_ONE_ARGUMENT)}. "
            "Compute anything else as a column of the data."
        )


def _function(node: ast.expr) -> str | None:
    return ast.unparse(node.func).removeprefix("np.") if isinstance(node, ast.Call) else None
