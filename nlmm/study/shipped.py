"""What comes with the package besides Python: the rules, profiles and default study."""

from pathlib import Path


def shipped() -> Path:
    """The folder that holds workflow/, profiles/ and config/: in a wheel, or else the checkout."""
    package = Path(__file__).parent.parent
    return package / "_shipped" if (package / "_shipped").exists() else package.parent


def snakefile() -> str:
    """The path of the workflow's Snakefile, for `include:` or a `module` in your own.

    Returns
    -------
    str
        An absolute path, inside the installed package or the checkout.

    Examples
    --------
    >>> import nlmm, pathlib
    >>> pathlib.Path(nlmm.snakefile()).name
    'Snakefile'
    """
    return str(shipped() / "workflow" / "Snakefile")
