"""Tells from its source whether a user's filter can only treat all rows alike."""

import ast
import inspect
import textwrap
from numbers import Real
from typing import Any

from netfilter.beliefs.particles import Particles
from netfilter.geometry.manifold import Manifold
from netfilter.models.model import Model

_PLAIN = (
    *(ast.Assign, ast.AugAssign, ast.Expr, ast.Return, ast.Constant, ast.keyword, ast.BinOp),
    *(ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.UAdd, ast.USub),
)


def treats_rows_alike(update: Any) -> bool:
    """Tell whether a method only samples, moves and weighs points, and makes `Particles` of them.

    Such code cannot tell whether the rows are one node's or many, so nodes may share its calls. It
    may do arithmetic with the numbers that its object holds.
    """
    try:
        (function,) = ast.parse(textwrap.dedent(inspect.getsource(update.__code__))).body
        outer = {**update.__globals__, **inspect.getclosurevars(update).nonlocals}
        owner = update.__self__
    except (AttributeError, OSError, TypeError, SyntaxError, ValueError):
        return False
    if not isinstance(function, ast.FunctionDef) or function.decorator_list:
        return False
    if len(names := [each.arg for each in function.args.args]) != 4:
        return False
    stored = (n for n in ast.walk(function) if isinstance(getattr(n, "ctx", None), ast.Store))
    assigned = {getattr(target, "id", None) for target in stored}
    if assigned & {None, *names[:2]}:
        return False
    local, outer[names[0]] = assigned | set(names[1:]), owner

    def value_of(tree: ast.AST) -> Any:
        """Look up a dotted name from outside the call, without running any property."""
        match tree:
            case ast.Name(name) if name not in local:
                return outer.get(name)
            case ast.Attribute(parent, name):
                found = value_of(parent)
                is_ours = inspect.ismodule(found) and found.__name__ == "netfilter"
                return (getattr if is_ours else inspect.getattr_static)(found, name, None)
        return None

    def is_plain(tree: ast.AST) -> bool:
        match tree:
            case ast.Call(called, arguments, keys):
                return is_verb(called, len(arguments + keys)) and all(
                    map(is_plain, arguments + keys)
                )
            case ast.Name(name) if name in local:
                return True
            case ast.Name() | ast.Attribute():
                return isinstance(value_of(tree), Real | Manifold)
            case ast.keyword("hidden"):
                return False
        return isinstance(tree, _PLAIN) and all(map(is_plain, ast.iter_child_nodes(tree)))

    def is_verb(called: ast.AST, arguments: int) -> bool:
        match called:
            case ast.Attribute(ast.Name(belief), "sample") if belief == names[1]:
                return True
            case ast.Attribute(model, "move" | "log_likelihood"):
                return isinstance(value_of(model), Model)
        return value_of(called) is Particles and arguments <= 3

    return all(map(is_plain, function.body))
