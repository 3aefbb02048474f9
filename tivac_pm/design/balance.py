"""The coding in which a model is fitted, which need not be the user's.

Each term has its own penalty, so a fit in the user's coding depends on where a covariate's zero is
and on which level is the reference. The balanced coding removes that. Terms made of the same
covariates form a *block*. Each block loses what the blocks of fewer of its covariates explain, and
is then made orthogonal, with one lambda for all its columns. Another origin or reference only
rotates such a block, and a shared penalty cannot see a rotation.

So a number is centred, and a factor gets orthogonal sum-to-zero contrasts (as in mgcv's "sz"
smooths). A block keeps its determinant, so a number's lambda keeps that number's units.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tivac_pm.design.coding import Term
from tivac_pm.design.expression import columns_of
from tivac_pm.support.types import Floats, Ints

# A column that keeps less than this share of its size has only rounding error left.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Recoding:
    """The fitted columns, ``x = user's x @ to_user``; so ``user's theta = to_user @ theta``.

    ``block`` (columns,) labels those that share a lambda. ``change`` (columns,) is a typical change
    in each: the distance between two categories, or else two SDs.
    """

    x: Floats
    to_user: Floats
    block: Ints
    change: Floats


def as_given(x: Floats) -> Recoding:
    """The user's own coding."""
    change = [np.ptp(each) if len(np.unique(each)) == 2 else 2 * each.std() for each in x.T[1:]]
    return Recoding(x, np.eye(x.shape[1]), np.arange(x.shape[1]), np.array([1.0, *change]))


def balanced(
    x: Floats, terms: Sequence[Term], groups: Mapping[str, Ints], weight: Floats | None = None
) -> Recoding:
    """The balanced coding of ``x`` (rows, terms). ``groups`` has each categorical's codes."""
    weight = np.ones(len(x)) if weight is None else weight
    keys = [(frozenset(columns_of(term.expression)), term.constant) for term in terms]
    blocks = sorted(dict.fromkeys(keys), key=lambda key: (len(key[0]), key[1]))
    block = np.array([blocks.index(key) for key in keys])
    fitted, to_user, change = x.copy(), np.eye(len(terms)), np.ones(len(terms))
    for b, (names, constant) in enumerate(blocks[1:], 1):
        own = np.flatnonzero(block == b)
        # A curve may not borrow from a constant effect: that would let the effect vary.
        lower = [
            k for k, (n, c) in enumerate(keys) if block[k] < b and n <= names and c <= constant
        ]
        root = np.sqrt(_category_weights([groups[n] for n in names if n in groups], weight))[
            :, None
        ]
        sizes = np.linalg.norm(root * fitted[:, lower], axis=0)
        for _ in range(2):  # again, for the rounding error that a distant zero leaves
            slopes = np.linalg.lstsq(root * fitted[:, lower] / sizes, root * fitted[:, own])[0]
            for matrix in (fitted, to_user):
                matrix[:, own] -= (matrix[:, lower] / sizes) @ slopes
        triangle = np.linalg.qr(root * fitted[:, own], mode="r")
        left = np.abs(np.diag(triangle))
        if len(left) < len(own) or (left <= _ROUNDING * np.abs(x[:, own]).max(axis=0)).any():
            raise np.linalg.LinAlgError(f"the terms in {sorted(names)} are collinear")
        spread = np.exp(np.log(left).mean())
        whiten = spread * np.linalg.inv(triangle) * np.sign(np.diag(triangle))
        for matrix in (fitted, to_user):
            matrix[:, own] = matrix[:, own] @ whiten
        change[own] = spread * (np.sqrt(2 * len(own) + 2) if names <= set(groups) else 2)
    return Recoding(fitted, to_user, block, change)


def _category_weights(groups: Sequence[Ints], weight: Floats) -> Floats:
    """Weights (rows,) that sum to 1, and give every combination of categories the same share."""
    cell = np.zeros(len(weight), dtype=np.int64)
    for codes in groups:
        cell = np.unique(cell * (codes.max() + 1) + codes, return_inverse=True)[1]
    counts = np.bincount(cell, weight)
    return weight / (counts[cell] * len(counts))
