"""The public function that ranks fits."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from tivac_pm.kinds.members import Rank
from tivac_pm.kinds.storage import load
from tivac_pm.results import ranking


def rank(fits: Mapping[str, Any] | Sequence[str | os.PathLike[str]]) -> pd.DataFrame:
    """Order fits of the same rows by how well each would predict new subjects.

    The criterion is Takeuchi's: AIC with a penalty that is measured between the independent units,
    so that it holds for dependent visits and for models that are wrong. Fits of other rows or
    values are refused, as is a density against a probability.

    Parameters
    ----------
    fits
        Results of ``fit_map``, or their files, by name.

    Returns
    -------
    pandas.DataFrame
        By name, best first: the ``criterion``, which is ``-2 * (loglik - parameters)``; its
        ``difference`` from the best, and that difference's ``se``; the effective number of
        ``parameters``; and ``loglik``. ``describe``, ``report``, ``save`` and ``plot_rank`` take
        it.

    Examples
    --------
    >>> import tivac_pm as tv
    >>> columns = tv.simulate("linear", n_subjects=100), ("y1", "y2"), "t", "id"
    >>> quick = {"smoothing": "reml", "band": None, "progress": False}
    >>> fits = {str(x): tv.Model(*columns, x).fit_map(**quick) for x in (None, "x")}
    >>> tv.rank(fits).index.tolist()
    ['x', 'None']
    """
    given = ranking.named(fits)
    loaded = {n: load(f) if isinstance(f, str | os.PathLike) else f for n, f in given.items()}
    return Rank(ranking.rank(loaded)).table()
