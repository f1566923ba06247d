"""What can be learnt of a plugin's Python files by reading them. Nothing here runs or imports one."""

import ast
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from cosim.errors import InputError, suggest
from cosim.io.files import read_bytes

_LONGEST_PATH = 255  # characters: a longer string is not a file's name


class Scripts:
    """Some modules, and the modules of the search folders that they import."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self.folders = folders
        self.trees: dict[Path, ast.Module] = {}

    def add(self, module: str, class_name: str, place: str) -> Path:
        """Reads the module that holds a plugin's class, and returns its file."""
        files = _module_files(module, self.folders) or _module_files(module, [Path(each) for each in sys.path if each])
        if not files:
            beside = [path.name for folder in self.folders for path in folder.glob("*.py")]
            name = module if module.endswith(".py") else f"{module.replace('.', '/')}.py"
            fix = "Put it beside the model, or name its folder in PythonPlugin:SearchPaths."
            if name == module and name in beside:
                raise InputError(f"{place} names the module {module}. Leave out the .py.")
            raise InputError(
                f"{place} needs {name}, which is not in {' or '.join(map(str, self.folders))}."
                f"{suggest(name, beside)} {fix}"
            )
        for path in files:
            try:
                self._read(path)
            except (SyntaxError, ValueError) as error:
                line = f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
                cause = error.msg if isinstance(error, SyntaxError) else error
                raise InputError(f"{place}: {path}{line} is not valid Python ({cause}). Correct it.") from None
        self._check_class(files[-1], class_name, place)
        self._check_imports(files[-1], place)
        return files[-1]

    def _read(self, path: Path) -> None:
        if path in self.trees:
            return
        self.trees[path] = tree = ast.parse(read_bytes(path), path.name)
        for module, level in _imports(tree):
            for neighbour in _module_files(module, path.parents[level - 1 : level] if level else self.folders):
                try:
                    self._read(neighbour)
                except (SyntaxError, ValueError):
                    self.trees[neighbour] = ast.Module([], [])  # its import may never be reached

    def _check_class(self, path: Path, name: str, place: str) -> None:
        nodes = list(ast.walk(self.trees[path]))
        classes = [node.name for node in nodes if isinstance(node, ast.ClassDef)]
        names = {node.id for node in nodes if isinstance(node, ast.Name)}
        names |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        names |= {node.asname or node.name for node in nodes if isinstance(node, ast.alias)}
        if name not in classes and not names & {name, "*", "globals", "exec", "setattr"}:
            raise InputError(
                f"{place} needs the class {name}, which {path} does not define."
                f"{suggest(name, classes) or ' Correct the Plugin Class Name.'}"
            )

    def _check_imports(self, path: Path, place: str) -> None:
        """Only those that are sure to run, in scripts that leave the search path alone."""
        if any(
            re.search(r"sys\.path|addsitedir|sys\.modules|import path\b", ast.unparse(t)) for t in self.trees.values()
        ):
            return
        plain = [node for node in self.trees[path].body if isinstance(node, ast.Import | ast.ImportFrom)]
        for name in sorted(
            {name.partition(".")[0] for name, level in _imports(ast.Module(list(plain), [])) if not level}
        ):
            is_known = name in (*sys.modules, "pyenergyplus") or PathFinder.find_spec(
                name, list(map(str, self.folders))
            )
            if not (is_known or find_spec(name)):
                raise InputError(
                    f"{place}: {path} imports {name}, which is neither in the search folders nor installed. "
                    f"Put {name}.py beside the script, or install the package where cosim is."
                )

    def _nodes(self) -> Iterator[ast.AST]:
        return (node for tree in self.trees.values() for node in ast.walk(tree))

    def strings(self) -> set[str]:
        return {text for node in self._nodes() if (text := _literal(node))}

    def functions(self) -> set[str]:
        return {node.name for node in self._nodes() if isinstance(node, ast.FunctionDef)}

    def arguments(self, method: str, *parameters: str) -> Iterator[list[str | None]]:
        """For each call of an API method, its arguments after `state`: None for one that is not written out."""
        for node in self._nodes():
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.func.attr == method:
                given: dict[str | None, ast.expr] = dict(zip(parameters, node.args[1:], strict=False))
                given |= {keyword.arg: keyword.value for keyword in node.keywords}
                yield [_literal(given.get(parameter)) for parameter in parameters]

    def data_files(self, working_folder: Path) -> set[Path]:
        """The files that the scripts name, beside themselves or in the working folder, or in a folder so named."""
        strings = [text for text in self.strings() if len(text) < _LONGEST_PATH and text.strip("./\\ ")]
        folders, files = {working_folder, *(path.parent for path in self.trees)}, set()
        for _ in ("folder", "file in it"):
            for path in [folder / text for folder in folders for text in strings]:
                with suppress(OSError, ValueError):
                    if path.is_file():
                        files.add(path.resolve())
                    elif path.is_dir():
                        folders.add(path)
        return files


def _literal(node: ast.AST | None) -> str | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def _imports(tree: ast.Module) -> Iterator[tuple[str, int]]:
    """Each name that may be a module, and how many dots lead it."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, 0) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = [node.module] if node.module else []
            yield from ((name, node.level) for name in package)
            yield from ((".".join([*package, alias.name]), node.level) for alias in node.names)


def _module_files(module: str, folders: Sequence[Path]) -> list[Path]:
    """The files that importing a module runs: its packages', and last its own."""
    parts = module.split(".")
    for folder in folders:
        base = folder.joinpath(*parts)
        for path in base / "__init__.py", base.parent / f"{base.name}.py":
            if path.is_file():
                packages = [folder.joinpath(*parts[:depth], "__init__.py") for depth in range(1, len(parts))]
                return [each.resolve() for each in (*packages, path) if each.is_file()]
    return []
