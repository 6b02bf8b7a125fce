"""What the figures of one model draw on."""

from dataclasses import dataclass

import pandas as pd

from nlmm.report.rows import Results
from nlmm.report.style import Palette

MOST_PANELS = 4


@dataclass(frozen=True)
class View:
    results: Results
    palette: Palette
    name: str
    all_rows: pd.DataFrame  # of every variant of the model
    rows: pd.DataFrame  # of the variant that is shown
    best: pd.DataFrame  # of each method's best variant

    @property
    def metric(self) -> str:
        return self.results.metric(self.rows)

    def groups(self, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """The rows by their entry of `test`. If those are many: training runs and unseen ones."""
        names = rows["_entry"]
        if self.rows["_entry"].nunique() > MOST_PANELS:
            names = rows["_is_training"].map({True: "training", False: "unseen"})
        return dict(iter(rows.groupby(names, sort=False)))

    def at_common_order(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows of one ROM a method: that nearest to the highest order that most reach."""
        built = rows[rows.order.notna()]
        if built.empty:
            return built
        common = built["_order"].mode().max()
        nearest = (built["_order"] - common).abs().groupby(built.method, sort=False).idxmin()
        orders = built.loc[nearest].set_index("method")["_order"]
        return built[built["_order"] == built.method.map(orders)]
