"""Load a shipped function in a process that may also serve other jobs, whose modules have the same names."""

import importlib.machinery
import importlib.util
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

from knolls_models.errors import EvaluationError
from knolls_models.function.imports import is_installed

_ADVICE = {
    "FileNotFoundError|cannot open shared object": (
        "The model runs in a folder of its own. List the files it opens in [model] files."
    ),
    "ModuleNotFoundError": "Install the module where the workers run, or list its file in [model] files.",
    "indices must be of integer": "Columns of numbers are floats. Convert one with .astype(int).",
    "'(Parameters|Data)' object has no attribute": 'Take values by name, as in p["a"] and data["t"].',
    "converted to Python scalars|truth value of an array": (
        "The function gets whole arrays. Use NumPy's functions, and np.where in place of if."
    ),
}


def load_function(folder: Path, file: str, name: str) -> Callable[..., Any]:
    """The function `name` of a shipped file. Its modules are in `sys.modules` only while it runs."""
    imports = _Imports(folder.resolve(), PurePosixPath(file))
    with imports.active():
        function = getattr(imports.load(), name, None)
    if not callable(function):
        raise EvaluationError(f'{file} has no function "{name}". Define it at the top level of the file.')

    def call(*arguments: Any, **named: Any) -> Any:
        with imports.active():
            return function(*arguments, **named)

    return call


class _Imports:
    """The modules of one shipped folder, and the user's others that they import."""

    def __init__(self, folder: Path, file: PurePosixPath) -> None:
        self._folder, self._file = folder, file
        self._roots = list(dict.fromkeys([str(folder / file.parent), str(folder)]))
        self._names = {
            entry.name.partition(".")[0]
            for root in self._roots
            for entry in Path(root).iterdir()
            if _is_importable(entry)
        }
        # A model called signal.py or code.py is not meant to stand in for Python's own.
        self._names -= {file.stem} & sys.stdlib_module_names
        self._modules: dict[str, ModuleType] = {}

    def load(self) -> ModuleType:
        importlib.invalidate_caches()
        parts = self._file.with_suffix("").parts
        if (self._folder / self._file.parent / "__init__.py").is_file() and len(parts) > 1:
            return importlib.import_module(".".join(parts))
        name = self._file.stem if self._file.stem in self._names else "_knolls_model"
        self._names.add(name)
        loader = importlib.machinery.SourceFileLoader(name, str(self._folder / self._file))
        spec = importlib.util.spec_from_loader(name, loader)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        loader.exec_module(module)
        return module

    @contextmanager
    def active(self) -> Iterator[None]:
        displaced = self._take() if any(name in sys.modules for name in self._names) else {}
        sys.modules.update(self._modules)
        path, known = list(sys.path), sys.modules.copy()
        sys.path[:0] = self._roots
        try:
            yield
        except Exception as error:
            if advice := _advice(error):
                error.add_note(advice)
            raise
        finally:
            # The model may have put a folder of its own on the path, and imported from there.
            self._roots = [entry for entry in dict.fromkeys(sys.path) if entry not in path]
            sys.path[:] = path
            self._withdraw(known)
            sys.modules.update(displaced)

    def _withdraw(self, known: dict[str, ModuleType]) -> None:
        # Few calls import anything, and a search of all modules takes longer than a quick model.
        if len(sys.modules) == len(known) and next(reversed(sys.modules)) == next(reversed(known)):
            self._modules = {name: sys.modules.pop(name) for name in self._modules if name in sys.modules}
        else:
            self._names |= {name.partition(".")[0] for name in sys.modules.keys() - known if self._owns(name)}
            self._modules = self._take()

    def _owns(self, name: str) -> bool:
        file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
        if not isinstance(file, str):
            return False
        return Path(file).is_relative_to(self._folder) or not is_installed(name, Path(file))

    def _take(self) -> dict[str, ModuleType]:
        prefixes = tuple(self._names)
        alike = [name for name in list(sys.modules) if name.startswith(prefixes)]
        return {name: sys.modules.pop(name) for name in alike if name.partition(".")[0] in self._names}


def _advice(error: Exception) -> str:
    text = f"{type(error).__name__}: {error}"
    return next((advice for sign, advice in _ADVICE.items() if re.search(sign, text)), "")


def _is_importable(entry: Path) -> bool:
    if not entry.is_dir():
        return entry.suffix in (".py", ".so", ".pyd")
    if (entry / "__init__.py").is_file():
        return True
    # A bare folder is a package only if nothing installed has its name.
    return getattr(sys.modules.get(entry.name), "__file__", None) is None and any(entry.rglob("*.py"))
