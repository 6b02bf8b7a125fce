"""An FMU's modelDescription.xml in either version of the standard, and FMI 3.0's build file."""

import xml.etree.ElementTree as ET
from collections.abc import Sequence

from nlmm import __version__
from nlmm.errors import notify
from nlmm.export.c_code import CCode
from nlmm.export.c_text import number
from nlmm.export.fmu_variables import Unit, Variable, variables
from nlmm.export.validity import summary


def model_description(unit: Unit, sources: Sequence[str], findings: Sequence[str]) -> bytes:
    code = unit.code
    version = code.settings.fmi
    root = ET.Element(
        "fmiModelDescription",
        fmiVersion=f"{version}.0",
        modelName=code.prefix,
        description=_printable(" ".join([*summary(code.model), *findings])),
        generationTool=f"nlmm {__version__}",
        variableNamingConvention="flat",
    )
    if version == 2:
        root.attrib |= {"guid": unit.token, "numberOfEventIndicators": "0"}
    else:
        root.set("instantiationToken", unit.token)
    _add_interfaces(root, code, sources)
    listed = variables(unit)
    if units := sorted({_printable(variable.unit) for variable in listed} - {""}):
        definitions = ET.SubElement(root, "UnitDefinitions")
        for name in units:
            ET.SubElement(definitions, "Unit", name=name)
    ET.SubElement(ET.SubElement(root, "LogCategories"), "Category", name="logStatusError")
    if grid := code.model.info.get("grid"):
        times = {"startTime": "0", "stopTime": number(grid["t_end"])}
        ET.SubElement(root, "DefaultExperiment", times, stepSize=number(grid["dt"]))
    _add_variables(ET.SubElement(root, "ModelVariables"), listed, version)
    _add_structure(ET.SubElement(root, "ModelStructure"), listed, version)
    return _as_bytes(root)


def build_description(name: str, sources: Sequence[str]) -> bytes:
    root = ET.Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = ET.SubElement(root, "BuildConfiguration", modelIdentifier=name)
    files = ET.SubElement(configuration, "SourceFileSet", language="C99")
    for source in sources:
        ET.SubElement(files, "SourceFile", name=source)
    return _as_bytes(root)


def _as_bytes(root: ET.Element) -> bytes:
    ET.indent(root)
    return bytes(ET.tostring(root, encoding="UTF-8", xml_declaration=True))


def _add_interfaces(root: ET.Element, code: CCode, sources: Sequence[str]) -> None:
    interfaces = {"ModelExchange": [], "CoSimulation": ["canHandleVariableCommunicationStepSize"]}
    if code.settings.fmi == 2:
        interfaces["ModelExchange"] += ["completedIntegratorStepNotNeeded"]
        interfaces["CoSimulation"] += ["canInterpolateInputs"]
        common = ["canGetAndSetFMUstate", "canNotUseMemoryManagementFunctions"]
        derivatives = "providesDirectionalDerivative"
    else:
        common, derivatives = ["canGetAndSetFMUState"], "providesDirectionalDerivatives"
    if code.is_explicit:
        common.append(derivatives)
    else:
        del interfaces["ModelExchange"]
    for interface, own in interfaces.items():
        attributes = {"modelIdentifier": code.prefix} | dict.fromkeys([*own, *common], "true")
        element = ET.SubElement(root, interface, attributes)
        if code.settings.fmi == 2:
            files = ET.SubElement(element, "SourceFiles")
            for source in sources:
                ET.SubElement(files, "File", name=source)


def _pointer(reference: int, version: int) -> str:
    """FMI 2.0 points to a variable by its index, which counts from 1."""
    return str(reference + 1 if version == 2 else reference)


def _add_variables(parent: ET.Element, listed: Sequence[Variable], version: int) -> None:
    taken: set[str] = set()
    for reference, variable in enumerate(listed):
        common = {
            "name": _legal_name(variable, taken),
            "valueReference": str(reference),
            "causality": variable.causality,
            "variability": variable.variability,
        }
        if variable.causality not in ("input", "independent"):
            common["initial"] = "calculated" if variable.is_calculated else "exact"
        if variable.description:
            common["description"] = _printable(variable.description)
        real = {key: number(value) for key, value in variable.numbers.items()}
        if variable.unit:
            real["unit"] = _printable(variable.unit)
        if variable.derivative_of is not None:
            real["derivative"] = _pointer(variable.derivative_of, version)
        if version == 2:
            ET.SubElement(ET.SubElement(parent, "ScalarVariable", common), "Real", real)
        else:
            ET.SubElement(parent, "Float64", common | real)


def _add_structure(structure: ET.Element, listed: Sequence[Variable], version: int) -> None:
    outputs = [at for at, variable in enumerate(listed) if variable.causality == "output"]
    rates = [at for at, variable in enumerate(listed) if variable.derivative_of is not None]
    calculated = [at for at, variable in enumerate(listed) if variable.is_calculated]
    given = [at for at, variable in enumerate(listed) if "start" in variable.numbers]
    settable = [at for at in given if listed[at].variability != "constant"]
    inputs = [at for at in given if listed[at].causality == "input"]
    # FMI 3.0 counts the parameters among the knowns of a run.
    mu = [at for at in given if listed[at].causality == "parameter" and version == 3]
    states = [state for variable in listed if (state := variable.derivative_of) is not None]

    def knowns(tag: str, variable: Variable) -> list[int]:
        """It is the default to depend on all, but in FMI 3.0 CasADi wants that written out."""
        if tag == "InitialUnknown":
            return settable
        return sorted([*(variable.dependencies if tag == "Output" else inputs + states), *mu])

    groups = [
        ("Outputs", "Output", outputs),
        ("Derivatives", "ContinuousStateDerivative", rates),
        ("InitialUnknowns", "InitialUnknown", calculated),
    ]
    for group, tag, references in groups:
        parent = ET.SubElement(structure, group) if version == 2 and references else structure
        for at in references:
            if version == 2:
                unknown = ET.SubElement(parent, "Unknown", index=_pointer(at, version))
            else:
                unknown = ET.SubElement(parent, tag, valueReference=_pointer(at, version))
            if version == 3 or tag == "Output":
                pointers = (_pointer(known, version) for known in knowns(tag, listed[at]))
                unknown.set("dependencies", " ".join(pointers))


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _legal_name(variable: Variable, taken: set[str]) -> str:
    """The standard wants names that are unique, and hold no control character."""
    name = _printable(variable.name)
    while name in taken:
        name += f"_{variable.causality}"
    if name != variable.name and variable.causality not in ("local", "independent"):
        notify(f"in the FMU, the {variable.causality} {variable.name!r} is called {name!r}")
    taken.add(name)
    return name
