"""The jobs that one method on one model needs. Equal jobs get equal names, and so run once."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from nlmm.reduction.methods import Choice, Method
from nlmm.study.planning.hashing import digest, source_digest
from nlmm.study.planning.models import StudyModel, StudyModels

_SHORT_ENTRIES = 5_000_000  # states times steps, up to which a job is worth grouping


@dataclass(frozen=True)
class Code:
    """Where a method's half comes from: a module of ours, or files of the user's."""

    source: str
    key: str
    files: dict[str, str] = field(default_factory=dict)


class Jobs:
    def __init__(self, subjects: StudyModels, reference: bool) -> None:
        self._subjects, self._reference = subjects, reference
        self.all: dict[str, dict[str, Any]] = {}
        self.models: dict[str, dict[str, Any]] = {}

    def _add(
        self,
        stage: str,
        kind: str,
        subject: StudyModel,
        options: dict[str, Any],
        inputs: dict[str, str] | None = None,
        code: Code | None = None,
        uses: tuple[str, ...] = (),
    ) -> str:
        files, inputs = dict(code.files if code else {}), inputs or {}
        content = self._subjects.by_content(options, files)
        source = source_digest(f"nlmm.study.running.{stage}", *uses)
        name = digest(subject.key, content, inputs, source, code and code.key)
        job = f"{stage}/{re.sub(r'[^a-z0-9_]', '_', kind.lower())}-{name}"
        self.models[subject.key] = subject.spec
        if job not in self.all:
            self.all[job] = {
                "model": subject.key,
                "options": options | ({"source": code.source} if code else {}),
                "inputs": inputs,
                "files": files,
                **_resources(subject, stage, uses_snapshots="train" in inputs),
            }
        return job

    def _run(self, subject: StudyModel, signal: Any) -> dict[str, Any]:
        return {"signal": signal, "grid": subject.grid}

    def signal_key(self, signal: Any) -> str:
        return digest(self._subjects.by_content(signal, {}))

    def fom(self, subject: StudyModel, signal: Any) -> str:
        return self._add("fom", subject.grid["scheme"], subject, self._run(subject, signal))

    def _training(self, subject: StudyModel, half: Choice) -> tuple[dict[str, Any], dict[str, str]]:
        """The options and the inputs that a half's needs add to its job."""
        needs = half.needs("training", subject.fom), half.needs("snapshots", subject.fom)
        options = {"given": half.options.model_dump(mode="json")}
        if any(needs) and subject.train:
            options["training"] = self._run(subject, subject.train)
        return options, {"train": self.fom(subject, subject.train)} if needs[1] else {}

    def basis(self, subject: StudyModel, method: Method, code: Code) -> str:
        options, inputs = self._training(subject, method.kind)
        options["share_fields"] = method.share_fields
        return self._add(
            "basis", "own" if code.files else code.source, subject, options, inputs, code
        )

    def rom_test(
        self,
        subject: StudyModel,
        method: Method,
        basis: str,
        code: Code,
        sizes: list[dict[str, Any]],
    ) -> str:
        options, inputs = self._training(subject, method.rom)
        tests = {self.signal_key(signal): signal for signal in subject.tests.values()}
        options |= {"sizes": sizes, "tests": tests, "grid": subject.grid}
        inputs["basis"], searches = basis, "tolerance" in sizes[0]
        auto = ("nlmm.bases.nlmm.auto_nlmm",)
        if searches:
            options["training"] = self._run(subject, subject.train)
        own_estimate = method.kind.traits.estimates_errors
        for key, signal in tests.items():
            if self._reference:
                inputs[f"reference:{key}"] = self.fom(subject, signal)
            if own_estimate and signal == subject.train:
                inputs[f"estimate:{key}"] = basis
            elif own_estimate or searches or not self._reference:
                run = self._run(subject, signal)
                inputs[f"estimate:{key}"] = self._add(
                    "estimate", "auto_nlmm", subject, run, uses=auto
                )
        if self._reference and subject.fom.is_linear:
            inputs["response"] = self._add("response", "bode", subject, {})
        kind = "own" if code.files else code.source
        return self._add("rom", kind, subject, options, inputs, code, auto * searches)


def _resources(subject: StudyModel, stage: str, uses_snapshots: bool) -> dict[str, Any]:
    """Requests for a first attempt. They allow for the fill of a two-dimensional mesh."""
    n, steps = subject.fom.n_states, subject.grid["t_end"] / subject.grid["dt"]
    vectors = 250 if stage in ("fom", "response") else 450
    held = min(n * steps, 2**26) + min(n, steps) * steps * 3 * uses_snapshots
    return {
        "mem_mb": 600 + math.ceil(8e-6 * (n * vectors + 2 * held)),
        "runtime": 3 + math.ceil(n * steps / 1e7),
        "short": n * steps <= _SHORT_ENTRIES,
    }
