"""Reads a built-in part's declaration from its source, without importing its module.

Importing a part loads NumPy and Numba, which takes many times longer than checking a scenario. An
outline is a class with the part's docstring, options, traits and `check`, and with nothing else.
"""

import ast
import builtins
import copy
from functools import cache
from pathlib import Path

from netfilter import parts

_PACKAGE = Path(__file__).parents[1]
_DECLARED = {"needs", "provides", "lacks", "prefers", "refines"}


@cache
def outline(module: str, name: str) -> type:
    """Outline a class of one of netfilter's modules, and likewise its bases."""
    if module == parts.__name__:
        return getattr(parts, name)
    path, classes, origins = _read(module)
    found = classes[name]
    names = [base.id for base in found.bases if isinstance(base, ast.Name)]
    bases = {base: outline(origins[base], base) for base in names if base in origins}
    stub = copy.copy(found)
    stub.bases = [base for base in found.bases if getattr(base, "id", None) in bases]
    stub.decorator_list, stub.keywords = [], []
    stub.body = [*filter(_declares, found.body)] or [ast.copy_location(ast.Pass(), found)]
    scope = {**vars(parts), **bases, "__name__": module, "__builtins__": builtins}
    exec(compile(ast.Module([stub], []), path, "exec"), scope)
    return scope[name]


@cache
def _read(module: str) -> tuple[Path, dict[str, ast.ClassDef], dict[str, str]]:
    """Find a module's file, its classes, and the module of each of netfilter's names in it."""
    path = _PACKAGE.joinpath(*module.split(".")).with_suffix(".py")
    body = ast.parse(path.read_bytes()).body
    classes = {node.name: node for node in body if isinstance(node, ast.ClassDef)}
    origins = dict.fromkeys(classes, module)
    for node in body:
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith("netfilter."):
            origins |= {alias.name: str(node.module) for alias in node.names}
    return path, classes, origins


def _declares(node: ast.stmt) -> bool:
    match node:
        case ast.Assign(targets=[ast.Name(id=name)]):
            return name in _DECLARED
        case ast.AnnAssign(value=ast.Call(func=ast.Name(id="option"))):
            return True
        case ast.FunctionDef(name="check") | ast.Expr(value=ast.Constant()):
            return True
    return False
