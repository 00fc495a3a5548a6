"""Where the book's sources are, in a checkout and in an installed package alike."""

from pathlib import Path

__all__ = ["root"]


def root() -> Path:
    """Return the folder that holds ``_config.yml``, ``book/``, ``notebooks/`` and ``data/``.

    It is the top of the checkout, or the copy that a wheel carries inside the package. The
    working directory plays no part, so a notebook finds its data wherever it is run.
    """
    package = Path(__file__).resolve().parents[1]
    installed = package / "_sources"
    return installed if installed.is_dir() else package.parent
