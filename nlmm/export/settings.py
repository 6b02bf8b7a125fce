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
    """The prefix of the names in C, and an FMU's model identifier. By default it is the file's
    name, with a checksum if that is not ASCII, or if another export in the folder has it."""
    check: bool = True
    """Whether to run the exported code beside the ROM."""
    precision: Literal["double", "single"] = "double"
    """The precision of the numbers in a `.c` file."""
    fmi: Literal[2, 3] = 2
    """The version of the standard that an FMU follows."""
    platforms: AnyNumberOf[str] | None = None
    """The platforms for which an FMU holds a library. By default, the one that writes it."""
