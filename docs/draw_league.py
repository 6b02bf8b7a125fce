"""Put a finished league into the manual: `python docs/draw_league.py [results/league]`.

It draws figures/league.png, and writes the tables between the two marks in performance.md.
"""

import sys
from pathlib import Path

import matplotlib
import pandas as pd

from nlmm.report.profiles import performance_profile
from nlmm.report.style import SETTINGS, Palette

DOCS = Path(__file__).parent
BEGIN = "<!-- The league's tables, from docs/draw_league.py. -->"
END = "<!-- The end of the league's tables. -->"

results = Path(sys.argv[1] if sys.argv[1:] else "results/league")
if not (results / "league.csv").exists():
    sys.exit(f"{results} holds no league: run snakemake --configfile config/league.yaml first")
entries = pd.read_csv(results / "league.csv")
with matplotlib.rc_context(SETTINGS):
    (figure,) = performance_profile(entries, Palette(entries.method))
    figure.savefig(DOCS / "figures/league.png", dpi=150)

page = DOCS / "performance.md"
before, _, rest = page.read_text(encoding="utf-8").partition(BEGIN)
after = rest.partition(END)[2] or "\n"
tables = (results / "league.md").read_text(encoding="utf-8")
page.write_text(f"{before.rstrip()}\n\n{BEGIN}\n\n{tables}\n{END}{after}", encoding="utf-8")
