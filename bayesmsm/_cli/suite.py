"""The suite of ready-made specifications."""

from __future__ import annotations

from pathlib import Path

from bayesmsm._errors import ModelError, suggestion
from bayesmsm._files import user_path


def suite() -> dict[str, Path]:
    """Each one's file: inside an installed package, or in `models/` beside a checkout's."""
    installed = Path(__file__).parent / "suite"
    folder = installed if installed.is_dir() else Path(__file__).parents[2] / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def locate(name: str) -> Path:
    """The file that a path, or a name from the suite, stands for."""
    if user_path(name).is_file():
        return user_path(name)
    if name not in suite():
        raise ModelError(
            f"{name!r} is neither a file nor a model of the suite. "
            + suggestion(name, list(suite()))
        )
    return suite()[name]
