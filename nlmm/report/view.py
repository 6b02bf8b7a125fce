"""What the figures of one model draw on."""

from dataclasses import dataclass

import pandas as pd

from nlmm.report.rows import Results
from nlmm.report.style import Palette
from nlmm.report.tables import title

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
    def tests(self) -> list[str]:
        return list(dict.fromkeys(self.rows.test))[:MOST_PANELS]

    def one_each(self, test: str) -> list[pd.Series]:
        """For each method a row that ran: at the highest order that most methods reach."""
        ran = self.best[(self.best.status == "ok") & (self.best.test == test)]
        if ran.empty:
            return []
        common = ran["_order"].mode().max()
        nearest = (ran["_order"] - common).abs().groupby(ran.method, sort=False).idxmin()
        return [ran.loc[index] for index in nearest]

    def first_rows(self) -> list[pd.Series]:
        return [row for _, row in self.best.drop_duplicates("method").iterrows()]


def method_label(row: pd.Series, with_order: bool = False) -> str:
    return title(row.method, row["_method_variant"], f"r = {row.order}" * with_order)
