"""A ROM of every benchmark, as C and as an FMU."""

import pytest
from exported import Program, assert_fmu_agrees, needs_compiler

import nlmm
from nlmm.benchmarks._parts import names

from cases import SMALL_SIZES, training

SIZES = SMALL_SIZES | {"beam": 6, "cavity": 4, "flame": 3, "heat_2d": 8, "heat_3d": 3}
STEPS = 100
# An FMU wraps the same C code, and its adaptive reference takes long on these.
ONLY_AS_C = {"chromatography", "latent_heat_store", "power_module", "rubber_cantilever"}


@needs_compiler
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nlmm.Notice", "error:.*is not the ROM:nlmm.Notice")
@pytest.mark.parametrize("name", names())
def test_a_rom_of_every_benchmark(tmp_path, name):
    fom = nlmm.load_model(name, size=SIZES.get(name, 30))
    run = training(name)
    run["t_end"] = min(run["t_end"], STEPS * run["dt"])
    roms = {rom: nlmm.reduce(fom, "pod", r_defl=6, rom=rom, **run) for rom in ("galerkin", "deim")}
    run["u"] = run.pop("train")
    for rom in roms.values():
        Program(rom, tmp_path).assert_agrees(**run)
    if name not in ONLY_AS_C:
        roms["deim"].save(tmp_path / "rom.fmu")
        assert_fmu_agrees(roms["deim"], tmp_path / "rom.fmu", **run)
