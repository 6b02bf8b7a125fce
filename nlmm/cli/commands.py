"""The `nlmm` command. Each subcommand imports what it needs, so that `--help` is quick."""

import argparse
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from nlmm import __version__
from nlmm.cli.init import init
from nlmm.errors import InputError, as_command

_MODEL_HELP = "a model file, FILE.py:FUNCTION or a benchmark"
_EXPORT_OPTIONS = ("fmi", "platforms", "precision", "iterations")


def export(source: Path, target: Path, trust: bool, **options: object) -> None:
    from nlmm.io.loading import load_model

    if source.resolve() == target.resolve():
        raise InputError(f"{target} is the ROM itself; give another name or suffix")
    rom = load_model(source, trust=trust)
    rom.save(target, **{key: value for key, value in options.items() if value is not None})
    print(f"Wrote {target}, with {rom.n_states:,} states.")


def resume(arguments: list[str]) -> None:
    snakemake = [sys.executable, "-m", "snakemake"]
    for flag in ("--unlock", "--rerun-incomplete"):
        if code := subprocess.call([*snakemake, *arguments, flag]):
            sys.exit(code)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "nlmm", description="Studies are run with snakemake; this helps around them."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    checking = commands.add_parser("check", help="check a study or a model, and print its sizes")
    checking.add_argument("file", help=f"a study, {_MODEL_HELP}")
    commands.add_parser("list", help="show the benchmarks and the methods, with their options")
    starting = commands.add_parser("init", help="start a folder to run studies in")
    starting.add_argument("folder", type=Path)
    starting.add_argument("--model", metavar="FILE", help=f"write a study for {_MODEL_HELP}")
    exporting = commands.add_parser("export", help="write a saved ROM as C, an FMU or arrays")
    exporting.add_argument("rom", type=Path, help="a ROM that was saved as .zarr, .npz or .mat")
    exporting.add_argument("target", type=Path, help="ends in .c, .fmu, .zarr, .npz or .mat")
    exporting.add_argument(
        "--trust", action="store_true", help="run the .py file that a FunctionModel's ROM names"
    )
    exporting.add_argument("--fmi", type=int, choices=(2, 3), help="the version of an FMU")
    exporting.add_argument("--platforms", nargs="+", help="of an FMU, such as linux64 win64")
    exporting.add_argument("--precision", choices=("double", "single"), help="of a .c file")
    exporting.add_argument("--iterations", type=int, help="a fixed number of them in each step")
    cleaning = commands.add_parser("clean", help="list the stores that no given study uses")
    cleaning.add_argument("studies", type=Path, nargs="+", help="every study whose stores to keep")
    cleaning.add_argument(
        "-d", "--directory", type=Path, default=Path(), help="the folder that holds results/"
    )
    cleaning.add_argument("--delete", action="store_true", help="delete them")
    commands.add_parser(
        "resume", help="unlock and go on after a crash; takes snakemake's arguments"
    )
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    argv = list(sys.argv[1:] if argv is None else argv)
    if argv[:1] == ["resume"] and not {"-h", "--help"} & set(argv):
        return resume(argv[1:])
    arguments = _parser().parse_args(argv)
    with as_command():
        if arguments.command == "check":
            from nlmm.cli.check import check

            check(arguments.file)
        elif arguments.command == "list":
            from nlmm.cli.listing import listing

            print(listing())
        elif arguments.command == "init":
            init(arguments.folder, arguments.model)
        elif arguments.command == "export":
            options = {key: getattr(arguments, key) for key in _EXPORT_OPTIONS}
            export(arguments.rom, arguments.target, arguments.trust, **options)
        else:
            from nlmm.cli.clean import clean

            clean(arguments.studies, arguments.directory, arguments.delete)
