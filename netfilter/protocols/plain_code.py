"""Tells from its source whether a user's protocol can only treat all nodes alike."""

import ast
import inspect
import textwrap
from typing import Any

_VERBS = {
    *("update", "summarize", "adopt", "law", "combine", "mix", "average", "reached_by", "report"),
    *("send_measurement", "send_summary", "send_estimate", "swap_with_random_neighbour"),
}
_OF_INBOXES = {"measurements", "summaries", "estimates"}
_PLAIN = (
    *(ast.Assign, ast.Expr, ast.Return, ast.Yield, ast.YieldFrom, ast.Constant, ast.Name, ast.Pass),
    *(ast.BinOp, ast.AugAssign, ast.Add, ast.Load, ast.Store, ast.keyword, ast.List),
)


def treats_nodes_alike(step: Any) -> bool:
    """Tell whether a step does nothing but hand what one of the node's verbs gave to another.

    Such code cannot tell whether the rows are one node's or many, so nodes may share its calls. It
    may branch and loop on constants, on its own settings and on the step's number.
    """
    try:
        (function,) = ast.parse(textwrap.dedent(inspect.getsource(_inner(step).__code__))).body
    except (AttributeError, OSError, TypeError, SyntaxError, ValueError):
        return False
    if not isinstance(function, ast.FunctionDef) or function.decorator_list:
        return False
    names = [each.arg for each in (*function.args.args, *function.args.kwonlyargs)]
    is_method = inspect.ismethod(_inner(step))
    if len(names) < 2 + is_method:
        return False
    node, settings = names[is_method], {*names[:is_method], *names[2 + is_method :]}
    assigned = {
        n.id for n in ast.walk(function) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    }
    if assigned & {node, *settings}:
        return False
    known = assigned | {names[is_method + 1]}

    def is_fixed(tree: ast.AST) -> bool:
        """Tell whether an expression is the same at every node."""
        match tree:
            case ast.Attribute(ast.Name(owner), name) if owner == node:
                return name in ("step", "has_summary")
            case ast.Name(name):
                return name in settings
            case ast.Call(ast.Name("range"), arguments, []):
                return all(map(is_fixed, arguments))
            case ast.Call():
                return False
        return all(map(is_fixed, ast.iter_child_nodes(tree)))

    def is_plain(tree: ast.AST) -> bool:
        match tree:
            case ast.If(test, body, others) | ast.For(ast.Name(), test, body, others):
                return is_fixed(test) and all(map(is_plain, [*body, *others]))
            case ast.Call(ast.Attribute(ast.Name(owner), verb), arguments, keys) if owner == node:
                is_addressed = verb.startswith("send") and (
                    arguments[verb != "send_measurement" :] or keys
                )
                return (
                    verb in _VERBS and not is_addressed and all(map(is_plain, [*arguments, *keys]))
                )
            case ast.Call(ast.Attribute(owner, "or_else"), [fallback], []):
                return is_plain(owner) and is_plain(fallback)
            case ast.Attribute(owner, name, ast.Load()) if name in _OF_INBOXES:
                return is_plain(owner)
            case ast.Name(name):
                return name in known
        return isinstance(tree, _PLAIN) and all(map(is_plain, ast.iter_child_nodes(tree)))

    return all(map(is_plain, function.body))


def _inner(step: Any) -> Any:
    """Undo the binding of keywords."""
    return _inner(step.func) if hasattr(step, "func") and not step.args else step
