"""The yardstick's models, with their training runs, unseen runs and cached reference outputs."""

import functools
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import nlmm
from nlmm.benchmarks._parts import benchmark

PACKAGE = Path(nlmm.__file__).parent
CACHE = PACKAGE.parent / "results/yardstick"
MESHES = ("coarse", "medium", "fine")
SIZES = {
    "fitzhugh_nagumo": (100, 300, 1000),
    "rc_ladder": (150, 500, 1500),
    "chafee_infante": (150, 500, 1500),
    "burgers": (150, 500, 1500),
    "heat_transfer": (130, 410, 1300),
    "tubular_reactor": (50, 100, 400),
    "spring_chain": (70, 200, 600),
    "heat_2d": (20, 40, 150),
    "flame": (6, 12, 24),
    "beam": (20, 50, 150),
    "heat_3d": (5, 9, 14),
    "cavity": (5, 8, 14),
    "gas_network": (30, 100, 500),
    "district_heating": (100, 400, 1600),
    "chromatography": (50, 150, 700),
    "rectifier": (60, 200, 1400),
    "power_module": (1, 2, 5),
    "latent_heat_store": (14, 25, 54),
    "iron_core": (12, 20, 56),
    "rubber_cantilever": (6, 10, 27),
}
BATTERY = "battery"
_BATTERY_EXPERIMENT = {
    "t_end": 1800,
    "dt": 6,
    "scheme": "bdf2",
    "train": ["5 * sin(t / 40) * sin(t / 170) + 4 * (1 - exp(-t / 20))"],
    "test": {"unseen": ["4 * sin(t / 60) * sin(t / 230) + 3 * (1 - exp(-t / 30))"]},
}
_HEAT_FLUXES = {"input": "a * (1 - cos(w * t))", "vary": {"a": [1, 6], "w": [2, 10]}}
_DECIDE_A_RUN = ("benchmarks", "expressions", "kernels", "models", "simulation")


@dataclass(frozen=True)
class Case:
    model: str
    size: int
    drawn_runs: int = 0  # heat_2d only: train on so many drawn runs, in place of its own

    @property
    def experiment(self) -> dict[str, Any]:
        return _BATTERY_EXPERIMENT if self.model == BATTERY else benchmark(self.model).EXPERIMENT

    @property
    def grid(self) -> dict[str, Any]:
        given = self.experiment
        return {key: given[key] for key in ("t_end", "dt", "scheme") if key in given}

    @property
    def train(self) -> Any:
        if self.drawn_runs:
            return _HEAT_FLUXES | {"samples": self.drawn_runs}
        return self.experiment["train"]

    @property
    def tests(self) -> dict[str, Any]:
        """The benchmark's own two inputs. Drawn training runs have neither among them."""
        return {"train": self.experiment["train"], "unseen": self.experiment["test"]["unseen"]}

    def outputs(self, model: Any, test: str) -> np.ndarray:
        return nlmm.simulate(model, self.tests[test], **self.grid).y.values

    def reference(self, test: str) -> np.ndarray:
        """The FOM's outputs. They are computed anew if the code that they depend on has changed."""
        key = repr((self.tests[test], self.grid, _source_digest()))
        name = f"{self.model}-{self.size}-{hashlib.sha256(key.encode()).hexdigest()[:12]}.npy"
        if not (CACHE / name).exists():
            y = self.outputs(fom_of(self), test)
            CACHE.mkdir(parents=True, exist_ok=True)
            np.save(CACHE / f"partial-{name}", y)
            (CACHE / f"partial-{name}").replace(CACHE / name)
        return np.load(CACHE / name)


@functools.lru_cache(maxsize=1)
def fom_of(case: Case) -> Any:
    if case.model != BATTERY:
        return nlmm.load_model(case.model, size=case.size)
    import pybamm

    cell = pybamm.Simulation(
        pybamm.lithium_ion.DFN(),
        parameter_values=pybamm.ParameterValues("Chen2020"),
        var_pts=dict.fromkeys(["x_n", "x_s", "x_p", "r_n", "r_p"], case.size),
    )
    return nlmm.from_pybamm(cell, initial_soc=0.9)


@functools.cache
def _source_digest() -> str:
    files = sorted(file for name in _DECIDE_A_RUN for file in (PACKAGE / name).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
