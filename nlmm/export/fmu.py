"""A ROM as an FMI 2.0 or 3.0 unit: the C code, its wrapper, their description and libraries."""

import hashlib
import uuid
import zipfile
from pathlib import Path

from nlmm.errors import notify
from nlmm.export import platforms
from nlmm.export.agreement import compare
from nlmm.export.c_code import c_code
from nlmm.export.c_text import identifier
from nlmm.export.compilers import BuildError
from nlmm.export.fmu_variables import Unit
from nlmm.export.model_description import build_description, model_description
from nlmm.export.rendering import render
from nlmm.export.settings import Settings
from nlmm.io.storage import replacing
from nlmm.models.model import Model


def save_fmu(model: Model, path: Path, settings: Settings) -> None:
    wanted = platforms.named_platforms(settings.platforms or [])
    # The suffixes keep our files apart from system headers, and from other units' in one build.
    name = settings.name or identifier(path.stem)
    code = c_code(model, name, f"{name}_model.h", settings, with_tangents=True)
    if not code.is_explicit:
        notify(
            f"{path} offers no model exchange, since E is singular and that interface needs "
            "x' explicitly; use co-simulation"
        )
    agreement = compare(code, path)
    header = code.header(agreement.substeps, agreement.findings)
    digest = hashlib.sha256((code.header(agreement.substeps) + code.source).encode()).digest()
    unit = Unit.of(code, token=f"{{{uuid.UUID(bytes=digest[:16])}}}")

    fmi = f"fmi{settings.fmi}"
    context = code.caller_context | {
        "version": settings.fmi,
        "fmi": fmi,
        "FMI": fmi.upper(),
        "token": unit.token,
        "iterations": settings.iterations,
        "has_model_exchange": code.is_explicit,
        "has_companion_states": len(unit.nominals) > model.n_states,
        "has_ranges": unit.ranges.are_known,
        "gains": code.companion.gains if code.companion else None,
        "nominals": unit.nominals,
        "starts": {"inputs": unit.ranges.input_starts, "mu": unit.mu_starts},
        "defined": [],
    }
    compiled = {f"{name}_model.c": code.source, f"{name}_fmi.c": render("fmu/unit.c", context)}
    sources = compiled | {code.header_name: header}
    members = {"modelDescription.xml": model_description(unit, list(compiled), agreement.findings)}
    members |= {f"sources/{file}": text.encode() for file, text in sources.items()}
    if settings.fmi == 3:
        members["sources/buildDescription.xml"] = build_description(name, list(compiled))

    sources[f"{fmi}Functions.h"] = render("fmu/types.h", context)
    built = platforms.libraries(wanted, sources)
    if settings.platforms is None:
        try:
            built = platforms.default_library(sources)
        except BuildError as error:
            notify(f"{path} has sources only, since {error}. The importer must compile them")
    _write(path, members | platforms.archived(built, name, settings.fmi))


def _write(path: Path, members: dict[str, bytes]) -> None:
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for member, data in members.items():
            info = zipfile.ZipInfo(member)  # with no date, so that equal models give equal files
            info.external_attr = 0o644 << 16
            archive.writestr(info, data, zipfile.ZIP_DEFLATED)
