"""An FMU's shared libraries: which compiler builds each, and where it lies in the archive."""

import platform
import struct
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from nlmm.errors import InputError, suggestion
from nlmm.export import compilers
from nlmm.export.c_text import LIBM
from nlmm.export.compilers import BuildError, Command
from nlmm.export.rendering import render

_FLAGS = ("-O2", "-shared", "-fPIC", "-fvisibility=hidden")
_SUFFIXES = {"linux": ".so", "windows": ".dll", "darwin": ".dylib"}
_ZIG_SYSTEMS = {"linux": "linux-gnu.2.17", "windows": "windows-gnu", "darwin": "macos.11.0"}
# How each format of library names its processor.
_ELF_MACHINES = {3: "x86", 40: "aarch32", 62: "x86_64", 183: "aarch64"}
_PE_MACHINES = {0x14C: "x86", 0x8664: "x86_64", 0xAA64: "aarch64"}
_MACH_O_MACHINES = {0x1000007: "x86_64", 0x100000C: "aarch64"}
_UNIVERSAL = 0xCAFEBABE  # begins a library of macOS that holds several
_PAGE_BITS = 14  # the parts of such a library begin at a page of memory


@dataclass(frozen=True)
class Platform:
    processor: str
    system: str

    def __str__(self) -> str:
        """Its name in FMI 3.0."""
        return f"{self.processor}-{self.system}"

    @property
    def short_name(self) -> str:
        """FMI 2.0 has these for Intel's processors. Some importers use them on any."""
        bits = 64 if self.processor.endswith("64") else 32
        return f"{self.system.replace('windows', 'win')}{bits}"


_MACS = [Platform("x86_64", "darwin"), Platform("aarch64", "darwin")]
_ALL = [Platform(name, system) for system in _SUFFIXES for name in ("x86_64", "aarch64")]
_NAMES = {
    "linux64": [Platform("x86_64", "linux")],
    "win64": [Platform("x86_64", "windows")],
    "darwin64": _MACS,
    **{str(each): [each] for each in _ALL},
}


def named_platforms(names: Sequence[str]) -> list[Platform]:
    for name in names:
        if name not in _NAMES:
            raise InputError(f"platforms: unknown platform '{name}': {suggestion(name, _NAMES)}")
    return list(dict.fromkeys(each for name in names for each in _NAMES[name]))


def host() -> Platform:
    machine = platform.machine().lower()
    processor = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    return Platform(processor, {"win32": "windows"}.get(sys.platform, sys.platform))


def default_library(sources: Mapping[str, str]) -> dict[Platform, bytes]:
    """For the platform that the compiler at hand builds for. Raises BuildError."""
    compiler = compilers.find_compiler()
    if not compiler:
        remedy = f"name one in the environment variable CC, or {compilers.INSTALL_ZIG}"
        raise BuildError(f"no C compiler was found ({remedy})")
    if compiler == compilers.zig_compiler() and host() in _ALL:
        compiler = _zig_for(host())
    return _library(compiler, sources)


def libraries(wanted: Sequence[Platform], sources: Mapping[str, str]) -> dict[Platform, bytes]:
    """Each by the first that builds for it of $CC, the system's compiler and `ziglang`."""
    built: dict[Platform, bytes] = {}
    failures = []
    for target in wanted:
        candidates = [
            # Whichever platform $CC builds for, that library is kept, so it needs to run only once.
            compilers.named_compiler() if target == wanted[0] else [],
            compilers.system_compiler() if target == host() else [],
            _zig_for(target),
        ]
        for compiler in filter(None, candidates):
            if target in built:
                break
            try:
                built = _library(compiler, sources) | built
            except BuildError as error:
                failures.append(str(error))
        if target not in built:
            if not compilers.zig_compiler():
                remedy = f"name one in the environment variable CC, or {compilers.INSTALL_ZIG}"
                failures.append(f"it needs a cross-compiler: {remedy}")
            raise InputError(f"platforms: no library for {target}, since {'; '.join(failures)}")
    return {target: built[target] for target in wanted}


def archived(built: Mapping[Platform, bytes], name: str, version: int) -> dict[str, bytes]:
    """The libraries under their names in the archive."""
    folders: dict[tuple[str, str], bytes] = {}
    for target, library in built.items():
        is_intel = target.processor.startswith("x86")
        if version == 3 or not is_intel:
            folders[str(target), target.system] = library
        if version == 2 and is_intel:
            folders[target.short_name, target.system] = library
        elif version == 2 and target == host():
            folders.setdefault((target.short_name, target.system), library)
    if version == 2 and all(mac in built for mac in _MACS):
        folders["darwin64", "darwin"] = _universal([built[mac] for mac in _MACS])
    return {
        f"binaries/{folder}/{name}{_SUFFIXES[system]}": library
        for (folder, system), library in folders.items()
    }


def _zig_for(target: Platform) -> Command:
    zig = compilers.zig_compiler()
    return zig and [*zig, "-s", "-target", f"{target.processor}-{_ZIG_SYSTEMS[target.system]}"]


def _library(compiler: Command, sources: Mapping[str, str]) -> dict[Platform, bytes]:
    pins = render("fmu/old_glibc.h", {"functions": [*LIBM, "ceil", "fmax"]})
    with tempfile.TemporaryDirectory() as folder:
        pinning = Path(folder, "old_glibc.h")
        pinning.write_text(pins, encoding="utf-8")
        product = Path(folder, "library.bin")
        compilers.build(compiler, [*_FLAGS, "-include", str(pinning)], sources, product)
        library = product.read_bytes()
    if not (found := platforms_of(library)):
        raise BuildError(f"{compiler[0]} builds for a platform that has no name in FMI")
    return found


def platforms_of(library: bytes) -> dict[Platform, bytes]:
    """What a library is for, as its header says. Only a universal one has several parts."""

    def at(form: str, offset: int) -> int:
        return struct.unpack_from(form, library, offset)[0]

    processor, system = None, ""
    if library.startswith(b"\x7fELF"):
        processor, system = _ELF_MACHINES.get(at("<H", 18)), "linux"
    elif library.startswith(b"MZ"):
        processor, system = _PE_MACHINES.get(at("<H", at("<I", 60) + 4)), "windows"
    elif library.startswith(b"\xcf\xfa\xed\xfe"):
        processor, system = _MACH_O_MACHINES.get(at("<I", 4)), "darwin"
    elif library.startswith(_UNIVERSAL.to_bytes(4)):
        places = [struct.unpack_from(">2I", library, 16 + 20 * k) for k in range(at(">I", 4))]
        parts = [platforms_of(library[start : start + size]) for start, size in places]
        return {target: part for found in parts for target, part in found.items()}
    return {Platform(processor, system): library} if processor else {}


def _universal(parts: Sequence[bytes]) -> bytes:
    page = 1 << _PAGE_BITS
    header, body = struct.pack(">2I", _UNIVERSAL, len(parts)), b""
    for part in parts:
        body += bytes(-len(body) % page)
        processor, subtype = struct.unpack_from("<2I", part, 4)
        header += struct.pack(">5I", processor, subtype, page + len(body), len(part), _PAGE_BITS)
        body += part
    return header.ljust(page, b"\0") + body
