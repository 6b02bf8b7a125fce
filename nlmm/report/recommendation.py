"""Which ROM to use for a model, in a sentence, and what to try where none is accurate enough."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from nlmm.report import ranking, tables
from nlmm.report.rows import Results

# Unless the study has a `tolerance`: few models are themselves truer than the first of these.
_ACCURACIES = [1e-3, 1e-2]
_MAY_BE_REFUSED = {"c", "fmu"}  # formats that not every ROM can have
_STILL_FALLING = 0.7  # an error below this part of the one at the order before has not stalled


@dataclass(frozen=True)
class Recommendation:
    sentence: str
    advice: list[str]
    rom: pd.Series | None  # the worst row of the ROM that is recommended, or else of the closest


def recommend(results: Results, rows: pd.DataFrame) -> Recommendation:
    """For the rows of one model: the fastest ROM at the strictest accuracy that is met."""
    tolerances = sorted(rows.tolerance.dropna().unique())
    accuracies = tolerances or _ACCURACIES
    wanted = accuracies[0] if tolerances else accuracies[-1]
    candidates = ranking.roms(rows)
    if candidates.empty:
        sentence = "No ROM has a result for every test run."
        return Recommendation(sentence, [*_first_failure(rows), *_other_methods(results)], None)
    closest = candidates.loc[candidates["_error"].idxmin()]
    advice = []
    if closest["_error"] > wanted:
        advice = list(_what_to_try(results, rows, closest, wanted))
    met = [accuracy for accuracy in accuracies if closest["_error"] <= accuracy]
    if met:
        rom = ranking.fastest(candidates[candidates["_error"] <= met[0]])
        opening = f"Use {_named(rom)}, the fastest ROM within {met[0]:.2g} on every test run"
    else:
        rom = closest
        opening = f"No ROM is within {wanted:.2g} on every test run, and {_named(rom)} is closest"
    runs = ranking.runs_of(rows, rom)
    sentence = f"{opening}: {_error(results, runs)}, {_speed(rom)}, and {_files(results, rom)}."
    return Recommendation(sentence, [*advice, *_caveats(rom, runs)], rom)


def _named(rom: pd.Series) -> str:
    return f"{tables.method_label(rom)} at order {rom.order}"


def _error(results: Results, runs: pd.DataFrame) -> str:
    unseen = runs[~runs["_is_training"]]
    errors = (runs if unseen.empty else unseen)["_error"].dropna()
    which = "training" if unseen.empty else "unseen"
    if len(errors) == 1:
        return f"its {results.metric(runs)} on the {which} run is {errors.max():.1e}"
    spread = f"at most {errors.max():.1e} (median {errors.median():.1e})"
    return f"its {results.metric(runs)} on {len(errors)} {which} runs is {spread}"


def _speed(rom: pd.Series) -> str:
    if pd.isna(rom.speedup):
        return f"a run takes {rom.simulation_s:.2g} s"
    return f"its speed-up is {tables.speedup(rom)}"


def _files(results: Results, rom: pd.Series) -> str:
    formats = results.case(rom).export
    if not formats:
        return "`export: [npz]` in the study would save it"
    files = " and ".join(f"roms/{results.case(rom).exported_file(rom.order, f)}" for f in formats)
    unless = " (unless roms/left_out.csv says why not)" if _MAY_BE_REFUSED & set(formats) else ""
    return f"it is exported as {files}{unless}"


def _caveats(rom: pd.Series, runs: pd.DataFrame) -> Iterator[str]:
    if runs["_is_training"].all():
        yield "It was tested only on its training data: add another run under `test`."
    if rom.repair:
        yield f"This ROM was repaired: {rom.repair}."
    if rom.speedup < 1:
        yield "It is slower than the full model."
    if runs.time_error.max() > runs["_error"].max() and runs.envelope_error.isna().all():
        yield (
            f"The time steps' own error is larger, about {runs.time_error.max():.0e}, in the full "
            "model too: a smaller `dt` lowers it, as does a `scheme` of higher order."
        )


def _what_to_try(
    results: Results, rows: pd.DataFrame, closest: pd.Series, wanted: float
) -> Iterator[str]:
    trained = ranking.roms(rows[rows["_is_training"]])
    holds_in_training = (trained["_error"] <= wanted).any()
    if pd.notna(closest.envelope_error):
        yield "Try a narrower envelope, or `nlmm.reduce`, which trains on the draws that fail."
    elif not closest["_is_training"] and (trained.empty or holds_in_training):
        yield f"Try more training runs that are like {closest.test}: list them, or use `vary`."
    by_order = ranking.worst_rows(rows[rows["_case"] == closest["_case"]])
    by_order = by_order.dropna(subset="order").sort_values("order")
    errors = by_order["_error"].to_numpy()
    if len(errors) == 1 or errors[-1] < _STILL_FALLING * errors[-2]:
        yield f"Try orders above {by_order.order.iloc[-1]}, by `r_defl` or a smaller `tolerance`."
    elif not holds_in_training:
        yield (
            "A higher order does not help: see the rows' messages, and declare `fields` if "
            "the states differ in their units."
        )
    yield from _other_methods(results)
    yield from _first_failure(rows)


def _other_methods(results: Results) -> Iterator[str]:
    methods = results.plan.study["methods"]
    if all(method["kind"] != "balanced_nlmm" for method in methods):
        yield "Try `kind: balanced_nlmm`, which aims at the outputs."
    if all(method["rom"] != "galerkin" for method in methods):
        yield "Try `rom: galerkin`, to see whether the basis or the ROM's form is at fault."


def _first_failure(rows: pd.DataFrame) -> Iterator[str]:
    for problem in tables.problems(rows)[:1]:
        yield f"{problem.method} has {problem.rows} {problem.status} row(s): {problem.reasons[0]}."
