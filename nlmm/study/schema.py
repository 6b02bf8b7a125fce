"""The study file. docs/study-file.md is generated from these classes."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from nlmm.benchmarks._parts import benchmark
from nlmm.errors import InputError
from nlmm.linalg.choice import SolverName
from nlmm.options import Many, Options, Order, Positive
from nlmm.simulation.time_grid import Scheme

_LONGEST_NAME = 200  # file systems allow 255 bytes, and a partial file's name adds some


def _as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


def check_name(name: str) -> str:
    if not name.strip() or len(name) > _LONGEST_NAME or re.search(r"[\x00-\x1f\x7f]", name):
        raise InputError(f"expected 1 to {_LONGEST_NAME} characters on one line, got {name!r:.60}")
    return name


def _folder_name(name: str) -> str:
    if name.lower() == "store":
        raise ValueError("'store' is the folder of all studies' stores; choose another name")
    if re.search(r"[/\\{}<>]|^[. ]| $", name) or len(name.encode()) > _LONGEST_NAME:
        raise ValueError(
            f"{name!r} names a folder, so it cannot hold / \\ {{ }} < >, start with a dot, "
            f"have a space at either end, or be longer than {_LONGEST_NAME} bytes"
        )
    return name


Name = Annotated[str, BeforeValidator(_as_text), AfterValidator(check_name)]
Grid = dict[str, Many[Any]]


class ModelEntry(Options):
    name: Name | None = None
    """Its name in tables and plots. The default is the benchmark's or the file's."""
    benchmark: str | None = None
    """One of the benchmarks. It has defaults for `t_end`, `dt`, `train` and `test`."""
    file: str | None = None
    """In place of a benchmark: a matrix file, a model YAML, or `my_model.py:build`."""
    parameters: dict[str, Any] = Field({})
    """For the benchmark, or keyword arguments for your function."""
    t_end: Positive | None = None
    """The final time."""
    dt: Positive | None = None
    """The time step, which must divide `t_end`."""
    scheme: Scheme = "implicit_euler"
    """An adaptive scheme is sampled every `dt`. FOM and ROM always use the same scheme."""
    train: Any = None
    """A number or an expression in t for each input, `{file: PATH}`, or several runs by name."""
    test: Any = None
    """Test runs by name. The default is `train`, and for a benchmark also `unseen`."""
    envelope: Any = None
    """Bounds by name, from which all methods get the same training runs beside `train`, and test
    runs unless `test` is given. `true` is a benchmark's own."""
    reference: bool | None = None
    """Whether its FOM is run to test the ROMs. The default is the study's `reference`."""
    linear_solver: SolverName = "auto"
    """The sparse solver for all work on this model. `auto` chooses by the expected fill."""
    depends_on: Many[str] | None = None
    """Files and folders that your code reads unseen, through a C library or another program."""
    needs: Many[str] | None = None
    """Python packages that it imports. Without one of them, it is left out with a notice."""
    grid: Grid = Field({})
    """Lists of values for its keys, such as `parameters.size`. The product is run."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if "benchmark" not in self.grid and "file" not in self.grid:
            if (self.benchmark is None) == (self.file is None):
                raise ValueError("expected either `benchmark` or `file`")
            if self.benchmark:
                benchmark(self.benchmark)
        return self


class _Size(Options):
    r_defl: Many[Order] | None = None
    """Orders of the ROMs. `full` means no deflation, and is the default."""
    tolerance: Many[Positive] | None = None
    """In place of `r_defl`: the order from which the estimated error on `train` meets this.
    With an `envelope` it limits the largest error, as a share of each output's full scale."""

    @field_validator("tolerance", mode="before")
    @classmethod
    def _not_in_units(cls, given: Any) -> Any:
        if isinstance(given, dict):
            raise ValueError(
                "a study takes a number, which with an envelope is a share of the full scale; "
                "only nlmm.reduce takes errors in the outputs' units"
            )
        return given

    @model_validator(mode="after")
    def _not_both(self) -> Self:
        if self.r_defl and self.tolerance:
            raise ValueError("give r_defl or tolerance, not both")
        return self


class MethodEntry(_Size):
    """The keys that every method has. All others are options of its `kind` or its `rom`."""

    name: Name | None = None
    """Its name in tables and plots. The default is its `kind`."""
    kind: str = "auto"
    """Where the basis comes from: one of the kinds, or `my_method.py:basis`."""
    models: Many[Name] | None = None
    """The names of the models to run it on. The default is all."""
    depends_on: Many[str] | None = None
    """Files and folders that your code reads unseen, through a C library or another program."""
    grid: Grid = Field({})
    """Lists of values for its options (`generators.0.x0`) or the model's. The product is run."""


class Study(_Size):
    name: Annotated[Name, AfterValidator(_folder_name)] = ""
    """Results go to `results/<name>/`. The default is the file's name."""
    models: Many[dict[str, Any]]
    """The models."""
    methods: Many[dict[str, Any]]
    """The methods."""
    levels: Many[Positive] | None = None
    """Errors for the league table. In place of building every order of `r_defl`, each method
    searches them for the lowest that meets each level on all test runs."""
    time_limit: Positive | None = None
    """With `levels`: the seconds after which a method's search on a model tries no higher order."""
    reference: bool = True
    """With `false` no reference FOM is run, and every row gets an `error_estimate` in its place."""
    export: Many[Literal["zarr", "mat", "npz", "c", "fmu"]] | None = None
    """Save each ROM in `results/<name>/roms/`. With `reference: false` the default is `zarr`."""

    @model_validator(mode="after")
    def _limit_of_a_search(self) -> Self:
        if self.time_limit and not self.levels:
            raise ValueError("time_limit limits the search for `levels`, so give those too")
        return self
