"""Flash, RAM and iterations of the paper's case in single precision, built for a Cortex-M4."""

import re
import subprocess
import tempfile
from pathlib import Path

import nlmm
from nlmm.benchmarks.fitzhugh_nagumo import EXPERIMENT
from nlmm.export.compilers import INSTALL_ZIG, zig_compiler

ORDERS = (8, 22)
ITERATIONS = (None, 4)
CORTEX_M4 = ["-target", "thumb-linux-musleabihf", "-mcpu=cortex_m4+vfp4d16sp", "-Os", "-g0"]


def sizes(folder: Path) -> tuple[int, int, int]:
    """Bytes of flash without libm, of an instance, and of all stack frames. Nothing recurses."""
    (folder / "unit.c").write_text('#include "rom.c"\nrom_model instance;\n')
    command = [*zig_compiler(), *CORTEX_M4, "-Wframe-larger-than=1", "-c", "unit.c"]
    built = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
    frames = sum(map(int, re.findall(r"stack frame size \((\d+)\)", built.stderr)))
    table = subprocess.check_output(["size", "unit.o"], cwd=folder, text=True)
    text, data, instance = map(int, table.splitlines()[1].split()[:3])
    return text + data, instance, frames


def main() -> None:
    if not zig_compiler():
        print(f"exported size: not measured; {INSTALL_ZIG}")
        return
    fom = nlmm.load_model("fitzhugh_nagumo")
    training = {key: EXPERIMENT[key] for key in ("train", "t_end", "dt")}
    for order, rom in nlmm.reduce(fom, "pod", r_defl=ORDERS, rom="deim", **training).items():
        for iterations in ITERATIONS:
            with tempfile.TemporaryDirectory() as folder:
                # Its notice gives the error and the most iterations.
                rom.save(Path(folder, "rom.c"), precision="single", iterations=iterations)
                flash, instance, stack = sizes(Path(folder))
            print(f"order {order}, {iterations=}: {flash=}, {instance=}, {stack=} bytes")


if __name__ == "__main__":
    main()
