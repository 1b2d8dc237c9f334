"""Whether code is the user's own, or belongs to Python, sklife or an installed library."""

import importlib
import importlib.util
import sys
import sysconfig
from functools import cache
from pathlib import Path
from typing import Any

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def package_of(value: Any) -> str:
    """The top-level package in which a class or function says that it was defined."""
    return str(getattr(value, "__module__", "")).partition(".")[0]


@cache
def _is_library_file(file: str) -> bool:
    path = Path(file)
    return bool(_LIBRARY_FOLDERS.intersection(path.parts)) or path.is_relative_to(sysconfig.get_path("stdlib"))


def _is_own(module_name: str, file: str | None) -> bool:
    package = module_name.partition(".")[0]
    if package in ("__main__", "sklife"):
        return package == "__main__"
    return not _is_library_file(file) if file else package not in sys.stdlib_module_names


def is_own_namespace(variables: dict[str, Any]) -> bool:
    """Whether these are the global variables of one of the user's modules, scripts or notebooks."""
    file = variables.get("__file__") or next(iter(variables.get("__path__", [])), None)
    name = str(variables.get("__name__"))
    if file is None and "." in name and (package := sys.modules.get(name.partition(".")[0])):
        return is_own_namespace(vars(package))  # a part of a compiled library
    return _is_own(name, file)


def is_own_class(cls: type) -> bool:
    if package_of(cls) == "types" and vars(cls).get("__dataclass_fields__"):  # from make_dataclass
        return True
    module = sys.modules.get(cls.__module__)
    return is_own_namespace(getattr(module, "__dict__", {"__name__": cls.__module__}))


def import_own(name: str, package: str | None) -> Any:
    """The user's module that a function imports when it runs. None for a library, or if the import fails."""
    try:
        name = importlib.util.resolve_name(name, package)
        top = name.partition(".")[0]
        if top in sys.modules:
            own = is_own_namespace(vars(sys.modules[top]))
        elif spec := importlib.util.find_spec(top):
            folders = spec.submodule_search_locations or []
            own = _is_own(top, spec.origin if spec.has_location else next(iter(folders), None))
        else:
            own = False
        return importlib.import_module(name) if own else None
    except Exception:  # The function meets the same error when it runs, and its cell reports it.
        return None
