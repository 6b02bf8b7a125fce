"""`nlmm init`: a folder to run studies in, with the paper's study or one for the user's model."""

from pathlib import Path

from nlmm.errors import InputError
from nlmm.study.shipped import shipped

_STUDY = Path("config", "config.yaml")
_LEAGUE = Path("config", "league.yaml"), Path("config", "battery.py")
_SNAKEFILE = """\
import nlmm


include: nlmm.snakefile()


rule study:
    default_target: True
    input:
        rules.all.input,
"""


def init(folder: Path, model: str | None) -> None:
    sources = [shipped() / path for path in (_STUDY, *_LEAGUE)]
    sources += (shipped() / "profiles").glob("*/config.yaml")
    texts = {folder / path.relative_to(shipped()): path.read_text("utf-8") for path in sources}
    texts[folder / "Snakefile"] = _SNAKEFILE
    for path in texts:
        if path.exists():
            raise InputError(f"{path} exists already; nothing was written")
    to_fill_in: list[str] = []
    if model is not None:
        from nlmm.cli.first_study import first_study  # the numerics are slow to import

        texts[folder / _STUDY], to_fill_in = first_study(model, (folder / _STUDY).parent)
    try:
        for path, text in texts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote a Snakefile, config/ and profiles/ in {folder}. Run snakemake there.")
    if to_fill_in:
        print(f"Fill in these keys of {folder / _STUDY} first:")
        print("\n".join(f"  {line}" for line in to_fill_in))
