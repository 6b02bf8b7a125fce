"""Libraries for other platforms. That of Windows is run under Wine; the others are only built."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from exported import instance, needs, needs_compiler, rod_rom

import nlmm
from nlmm.export import compilers
from nlmm.export.platforms import host

fmpy = pytest.importorskip("fmpy")
pytestmark = [needs_compiler, pytest.mark.filterwarnings("ignore::nlmm.Notice")]
ZIG = compilers.zig_compiler()
needs_zig = needs(ZIG, "ziglang")
on_linux = pytest.mark.skipif(str(host()) != "x86_64-linux", reason="it needs Linux on x86-64")


def rod_temperature():
    return nlmm.simulate(rod_rom(), [30, 293], t_end=20, dt=2).y.values[-1, 0]


def binaries(path):
    with zipfile.ZipFile(path) as unit:
        return {name[9:]: unit.read(name) for name in unit.namelist() if name[:9] == "binaries/"}


@pytest.mark.slow
@pytest.mark.xdist_group("windows")
@needs_zig
@needs(shutil.which("wine"), "Wine")
def test_the_windows_library_gives_the_rom_under_wine(tmp_path):
    rod_rom().save(path := tmp_path / "rod.fmu", platforms=["win64"])
    assert list(binaries(path)) == ["win64/rod.dll"]
    fmpy.extract(path, tmp_path / "rod")
    source = Path(__file__).with_name("importer.c")
    command = [*ZIG, "-target", "x86_64-windows-gnu", "-O2", "-s", source, "-o", "importer.exe"]
    subprocess.run(command, cwd=tmp_path, check=True)
    arguments = ["rod/binaries/win64/rod.dll", fmpy.read_model_description(path).guid, "2"]
    quiet = {"WINEDEBUG": "-all", "WINEDLLOVERRIDES": "mscoree,mshtml,winemenubuilder.exe="}
    environment = os.environ | quiet | {"WINEPREFIX": str(tmp_path / "wine")}
    printed = subprocess.check_output(
        ["wine", "importer.exe", *arguments], cwd=tmp_path, env=environment, timeout=600
    )
    assert float(printed) == pytest.approx(rod_temperature(), rel=1e-10)
    shutil.rmtree(tmp_path / "wine", ignore_errors=True)  # it is large


@pytest.mark.slow
@pytest.mark.xdist_group("windows")
@needs_zig
def test_the_folder_follows_the_compiler_in_cc(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", shlex.join([*ZIG, "-s", "-target", "x86_64-windows-gnu"]))
    nlmm.MatrixModel([[-1]], [1]).save(path := tmp_path / "lag.fmu", fmi=3)
    assert {name: data[:2] for name, data in binaries(path).items()} == {
        "x86_64-windows/lag.dll": b"MZ"
    }


@pytest.mark.slow
@needs_zig
@on_linux
def test_libraries_for_macos_and_arm_linux_are_built(tmp_path):
    path = tmp_path / "lag.fmu"
    nlmm.MatrixModel([[-1]], [1]).save(path, platforms=["darwin64", "aarch64-linux"])
    found = binaries(path)
    assert len(found) == 3
    assert found["aarch64-linux/lag.so"][18] == 183  # ELF's number for AArch64
    arm, universal = found["aarch64-darwin/lag.dylib"], found["darwin64/lag.dylib"]
    assert arm[:8].hex() == "cffaedfe0c000001" and b"_fmi2DoStep" in arm
    assert universal[:12].hex() == "cafebabe0000000201000007"  # two parts, and x86-64 first
    start = int.from_bytes(universal[36:40])
    assert start % 2**14 == 0 and universal[start:] == arm


@on_linux
@pytest.mark.parametrize(
    "compiler", ["system", pytest.param("zig", marks=[pytest.mark.slow, needs_zig])]
)
def test_the_linux_library_needs_no_glibc_after_2_17(tmp_path, monkeypatch, compiler):
    term = nlmm.Term("-exp(z) - log(2 + z) - hypot(z, 1)**1.5", {"z": [[1]]}, into=[[1]])
    model = nlmm.MatrixModel(B=[[1]], nonlinear=[term])
    with monkeypatch.context() as patch:
        patch.delenv("CC", raising=False)
        if compiler == "zig":
            patch.setenv("PATH", str(Path(sys.executable).parent))  # which has no compiler
        model.save(path := tmp_path / "lag.fmu", check=compiler == "zig")
    versions = re.findall(rb"GLIBC_2\.(\d+)", binaries(path)["linux64/lag.so"])
    assert versions and max(map(int, versions)) <= 17
    assert "not run" not in fmpy.read_model_description(path).description
    unit = instance(path)
    unit.doStep(0, 0.1)
    assert unit.get("y1") == pytest.approx(nlmm.simulate(model, 0, 0.1, 0.1).y.values[-1])


def test_a_platform_that_nothing_builds_for_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(compilers, "zig_compiler", list)
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(nlmm.InputError, match=r"aarch64-windows.*nlmm\[cross\]"):
        lag = nlmm.MatrixModel([[-1]], [1])
        lag.save(tmp_path / "lag.fmu", platforms="aarch64-windows", check=False)
    assert not list(tmp_path.iterdir())
