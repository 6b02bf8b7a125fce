"""The options of `model.save` for C and FMUs."""

from typing import Annotated, Literal

from pydantic import Field

from nlmm.options import AnyNumberOf, Options

Count = Annotated[int, Field(ge=1, le=1_000_000, strict=True)]


class Settings(Options):
    substeps: Count | None = None
    """Equal steps for each one of length dt. By default, as many as make it agree with the ROM."""
    iterations: Count | None = None
    """A fixed number of Newton iterations in each step, so that all take the same time."""
    companion: bool = True
    """Whether to include the ROM's companion, if it has one, for the error estimates."""
    name: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,99}$")] | None = None
    """The prefix of the names in C. By default it is made of the name of the file."""
    check: bool = True
    """Whether to run the exported code beside the ROM."""
    precision: Literal["double", "single"] = "double"
    """Of the numbers in a `.c` file."""
    fmi: Literal[2, 3] = 2
    """The version of the standard."""
    platforms: AnyNumberOf[str] | None = None
    """Those for which an FMU holds a library. By default, the one that writes it."""
