"""An FMU's modelDescription.xml. Its variables are in the order of templates/fmu.c.j2."""

import xml.etree.ElementTree as ET
from collections.abc import Iterable

import numpy as np

from nlmm.arrays import Array, dense
from nlmm.errors import notify
from nlmm.export.c_code import CCode, trained_sizes
from nlmm.export.c_text import number
from nlmm.models.matrix_model import MatrixModel

_LEAST_NOMINAL = 1e-3  # of a mode, beside the largest: a faint one must not dictate the steps


def nominal_sizes(model: MatrixModel) -> Array:
    """By these an importer's integrator scales its absolute tolerance."""
    sizes = trained_sizes(model)
    if model.lift:
        sizes = np.maximum(sizes, _LEAST_NOMINAL * sizes.max())
    return np.where(sizes > 0, sizes, 1.0)


def model_description(code: CCode, guid: str, sources: list[str]) -> bytes:
    model = code.model
    root = ET.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=code.prefix,
        guid=guid,
        description=f"A model of order {model.n_states}",
        generationTool="nlmm",
        variableNamingConvention="flat",
        numberOfEventIndicators="0",
    )
    _add_interfaces(root, code, sources)
    if units := sorted({*model.input_units, *model.output_units} - {""}):
        definitions = ET.SubElement(root, "UnitDefinitions")
        for unit in units:
            ET.SubElement(definitions, "Unit", name=unit)
    ET.SubElement(ET.SubElement(root, "LogCategories"), "Category", name="logStatusError")
    if grid := model.info.get("grid"):
        times = {"startTime": "0", "stopTime": number(grid["t_end"])}
        ET.SubElement(root, "DefaultExperiment", times, stepSize=number(grid["dt"]))

    variables = _Variables(ET.SubElement(root, "ModelVariables"))
    inputs = [
        variables.add(name, "input", start="0", unit=unit)
        for name, unit in zip(model.input_names, model.input_units, strict=True)
    ]
    outputs = [
        variables.add(name, "output", unit=unit)
        for name, unit in zip(model.output_names, model.output_units, strict=True)
    ]
    for name, value in model.mu.items():
        if name in model.info.get("fixed_mu", ()):  # the ROM was fitted at this value only
            variables.add(name, "local", "constant", start=number(value))
        else:
            variables.add(name, "parameter", "tunable", start=number(value))
    states = [
        variables.add(f"q{i}", "local", start=number(start), nominal=number(nominal))
        for i, (start, nominal) in enumerate(zip(model.x0, nominal_sizes(model), strict=True), 1)
    ]
    rates = [
        variables.add(f"der(q{i})", "local", derivative=str(state))
        for i, state in enumerate([] if code.index else states, 1)
    ]

    structure = ET.SubElement(root, "ModelStructure")
    listed = ET.SubElement(structure, "Outputs")
    for output, feeds in zip(outputs, _feedthrough(code), strict=True):
        # An input that is listed here without need would look like an algebraic loop.
        known = [*np.compress(feeds, inputs), *([] if code.index else states)]
        ET.SubElement(listed, "Unknown", index=str(output), dependencies=" ".join(map(str, known)))
    _add_unknowns(structure, "Derivatives", rates)
    _add_unknowns(structure, "InitialUnknowns", outputs + rates)
    ET.indent(root)
    return bytes(ET.tostring(root, encoding="UTF-8", xml_declaration=True))


def _add_interfaces(root: ET.Element, code: CCode, sources: list[str]) -> None:
    interfaces = {
        "ModelExchange": ["completedIntegratorStepNotNeeded"],
        "CoSimulation": ["canHandleVariableCommunicationStepSize", "canInterpolateInputs"],
    }
    if code.index:
        del interfaces["ModelExchange"]
    for interface, own in interfaces.items():
        flags = [*own, "canGetAndSetFMUstate", "canNotUseMemoryManagementFunctions"]
        attributes = {"modelIdentifier": code.prefix} | dict.fromkeys(flags, "true")
        files = ET.SubElement(ET.SubElement(root, interface, attributes), "SourceFiles")
        for source in sources:
            ET.SubElement(files, "File", name=source)


def _add_unknowns(structure: ET.Element, tag: str, indices: list[int]) -> None:
    if indices:
        parent = ET.SubElement(structure, tag)
        for index in indices:
            ET.SubElement(parent, "Unknown", index=str(index))


def _feedthrough(code: CCode) -> Array:
    """Shape (p, m): whether an output may change at once with an input."""
    model = code.model

    def pattern(matrices: Iterable[Array]) -> Array:
        return np.any([dense(matrix) != 0 for matrix in matrices], axis=0)

    feeds = pattern(model.affine["D"].values())
    for term in model.terms_of_output:
        named = np.isin(term.input_variables, list(term.g.used_variables))
        read = pattern([np.tile(named, (term.n_points, 1)), *term.inputs.values()])
        feeds |= pattern([term.into]) @ read
    return feeds


class _Variables:
    def __init__(self, parent: ET.Element) -> None:
        self._parent = parent
        self._names: set[str] = set()

    def add(self, name: str, causality: str, variability: str = "continuous", **real: str) -> int:
        """Returns its index, which counts from 1, while value references count from 0."""
        attributes = {
            "name": self._legal(name, causality),
            "valueReference": str(len(self._parent)),
            "causality": causality,
            "variability": variability,
        }
        if causality != "input":
            attributes["initial"] = "exact" if "start" in real else "calculated"
        real = {key: value for key, value in real.items() if value}  # a unit may be unknown
        ET.SubElement(ET.SubElement(self._parent, "ScalarVariable", attributes), "Real", real)
        return len(self._parent)

    def _legal(self, given: str, causality: str) -> str:
        """The standard wants names that are unique, and hold no control character."""
        name = "".join(letter if letter.isprintable() else " " for letter in given)
        while name in self._names:
            name += f"_{causality}"
        if name != given and causality != "local":
            notify(f"in the FMU, the {causality} {given!r} is called {name!r}")
        self._names.add(name)
        return name
