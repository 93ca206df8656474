"""How many clusters there are."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ._style import new_axes, plain, style


def cluster_counts(posterior: pd.DataFrame | pd.Series, *, ax: Axes | None = None) -> Axes:
    """How probable each number of clusters is, with a curve for each ``alpha``.

    Parameters
    ----------
    posterior : DataFrame or Series
        ``studies.cluster_count_study``'s table, or one model's ``n_clusters_posterior_``.
    """
    ax = new_axes(ax)
    for position, (alpha, chances) in enumerate(pd.DataFrame(posterior).items()):
        ax.plot(chances, label=plain(alpha), ms=4, **style(position))
        ax.fill_between(chances.index, chances, color=style(position)["color"], alpha=0.12, lw=0)
    ax.set(xlabel="number of clusters", ylabel="probability", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if isinstance(posterior, pd.DataFrame):
        ax.legend(title="alpha", frameon=False, fontsize="small")
    return ax
