"""One factor of a formula, such as ``bs(np.log(age), df=5)``, as code that can be run on rows."""

from __future__ import annotations

import ast
import builtins
import importlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from spatweedie.design import transforms
from spatweedie.design.transforms import Call, State
from spatweedie.design.values import Numbers
from spatweedie.errors import InputError, suggestion
from spatweedie.partitions import Partitions

Columns = dict[str, pd.Series]

PATSY_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_FALLBACKS = {"np": np, **vars(builtins), **PATSY_BUILTINS}
_SEES_MISSING = (np.isnan, np.isfinite, np.fmax, np.fmin)


@dataclass(frozen=True)
class Expression:
    """Code, with everything that it needs besides the rows.

    Attributes
    ----------
    code : str
    columns : tuple of str
        The columns that it reads.
    namespace : dict
        Its other names, as they were when the model was made.
    states : tuple of dict
        The states of its stateful calls, innermost first.
    """

    code: str
    columns: tuple[str, ...]
    namespace: dict[str, Any]
    states: tuple[State, ...] = ()

    @classmethod
    def resolve(cls, code: str, columns: Collection[Any], scope: Mapping[str, Any]) -> Expression:
        """Look each name up among the columns, then in `scope`, then among the builtins.

        A name that is called is never a column, so a column may be named ``C`` or ``I``.
        """
        used: dict[str, None] = {}
        namespace = {}
        names = list(names_in(parse(code)))
        # Without any column, a name such as `type` or `power` is a mistake, whatever else it means.
        has_column = any(role != "called" and name in columns for name, role in names)
        for name, role in names:
            may_be_other = has_column or role != "read"
            if role != "called" and name in columns:
                used[name] = None
            elif may_be_other and name in scope and (role != "called" or callable(scope[name])):
                namespace[name] = scope[name]
            elif may_be_other and name in _FALLBACKS:
                namespace[name] = _FALLBACKS[name]
            elif role == "called":
                known = [*PATSY_BUILTINS, *(f"np.{n}" for n in ("log", "exp", "sqrt"))]
                raise InputError(
                    f"{code} calls {name}, which is not defined. {suggestion(name, known)}"
                )
            else:
                raise InputError(
                    f"The formula needs the column {name!r}, which is not in the data. "
                    f"{suggestion(name, columns)}"
                )
        if not has_column:
            raise InputError(f"{code} reads no column of the data. For a constant, write 1.")
        return cls(code, tuple(used), namespace)

    @property
    def is_label(self) -> bool:
        """Whether it is just a column, perhaps within ``C()``."""
        node = parse(self.code)
        if isinstance(node, ast.Call) and self._target(node.func) is patsy.builtins.C and node.args:
            node = node.args[0]
        return len(self.columns) == 1 and (isinstance(node, ast.Name) or quoted(node) is not None)

    @property
    def handles_missing(self) -> bool:
        """Whether it calls something, such as ``fillna``, that may make use of a missing value."""
        calls = (node for node in ast.walk(parse(self.code)) if isinstance(node, ast.Call))
        targets = [self._target(call.func) for call in calls if quoted(call) is None]
        is_blind = [
            any(target is builtin for builtin in (abs, np.clip, *PATSY_BUILTINS.values()))
            or (isinstance(target, np.ufunc) and target not in _SEES_MISSING)
            for target in targets
        ]
        return not all(is_blind)

    @property
    def n_stateful_calls(self) -> int:
        """How many states it needs."""
        return len(self._stateful_calls(parse(self.code)))

    def learn(self, parts: Partitions[Columns]) -> Expression:
        """Return the expression with the states that these rows give it."""
        learnt = replace(self, states=())
        for node in self._stateful_calls(parse(self.code)):
            calls = parts.map(learnt._arguments)
            with self._explained():
                state = transforms.learn(self._target(node.func), calls)
            learnt = replace(learnt, states=(*learnt.states, state))
        return learnt

    def evaluate(self, columns: Columns) -> Any:
        """Run the code on some rows."""
        return self._run(columns, stop_at_next_call=False)

    def _arguments(self, columns: Columns) -> Call:
        """Return the arguments of the first stateful call that has no state yet."""
        return self._run(columns, stop_at_next_call=True)

    def _run(self, columns: Columns, stop_at_next_call: bool) -> Any:
        tree = parse(self.code)
        calls = self._stateful_calls(tree)
        labels = [ast.unparse(node) for node in calls]
        root = calls[len(self.states)] if stop_at_next_call else tree

        def stateful(number: int, /, *args: Any, **keywords: Any) -> Any:
            if number == len(self.states):
                return Call(args, keywords)
            result = transforms.apply(self.states[number], labels[number], Call(args, keywords))
            is_nested = calls[number] is not root
            return result.dense() if is_nested and isinstance(result, Numbers) else result

        for number, node in enumerate(calls):
            node.func = ast.Name("_stateful_", ast.Load())
            node.args.insert(0, ast.Constant(number))
        body = _ColumnReader(self.columns).visit(root)
        code = compile(ast.fix_missing_locations(ast.Expression(body)), "<formula>", "eval")
        scope = {"__builtins__": {"__import__": __import__}, **self.namespace}
        # Copies, so that a function which edits its argument cannot change the model's rows.
        own = {name: columns[name].copy() for name in self.columns}
        with self._explained():
            return eval(code, scope | {"_columns_": own, "_names_": scope, "_stateful_": stateful})

    def _stateful_calls(self, node: ast.AST) -> list[ast.Call]:
        inner = [
            call for child in ast.iter_child_nodes(node) for call in self._stateful_calls(child)
        ]
        if isinstance(node, ast.Call) and transforms.is_stateful(self._target(node.func)):
            inner.append(node)
        return inner

    def _target(self, node: ast.AST) -> Any:
        """Return what a name or dotted name stands for, or None for anything else."""
        if isinstance(node, ast.Attribute):
            return getattr(self._target(node.value), node.attr, None)
        return self.namespace.get(node.id) if isinstance(node, ast.Name) else None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (InputError, Warning, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"{self.code} cannot be evaluated: {type(error).__name__}: {error}. "
                "Check the term, and the types of its columns."
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        # Modules and patsy's wrapped transforms cannot be pickled, so they travel by name.
        namespace = {name: _by_name(value) for name, value in self.namespace.items()}
        return Expression, (self.code, self.columns, namespace, self.states)


def parse(code: str) -> ast.expr:
    """Return the syntax tree of a factor."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(
            f"{code} is not a valid term. If it is a column's name, write Q({code!r})."
        ) from error


def quoted(node: ast.AST) -> str | None:
    """Return the name within ``Q("name")``, or None for any other node."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def names_in(tree: ast.AST) -> Iterator[tuple[str, str]]:
    """Yield each free name with its role: ``called``, ``owner`` (np in np.log(x)) or ``read``."""
    nodes = list(ast.walk(tree))
    owners = set()
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    callers = {id(node.func): node for node in nodes if isinstance(node, ast.Call)}
    for call in list(callers.values()):
        root = call.func
        while isinstance(root, ast.Attribute):
            root = root.value
        owners.add(id(root))
    for node in nodes:
        if isinstance(node, ast.Name) and node.id not in bound:
            name = quoted(callers[id(node)]) if id(node) in callers else None
            role = "called" if id(node) in callers else "owner" if id(node) in owners else "read"
            yield (node.id, role) if name is None else (name, "read")


class _ColumnReader(ast.NodeTransformer):
    """Rewrites each mention of a column as a look-up, so that it hides no function."""

    def __init__(self, columns: Collection[str]) -> None:
        self._columns = columns

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._look_up(node.id) if node.id in self._columns else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (name := quoted(node)) is not None:
            return self._look_up(name)
        function = node.func
        self.generic_visit(node)
        if isinstance(function, ast.Name):
            node.func = function
        return node

    def _look_up(self, name: str) -> ast.expr:
        source = ast.Name("_columns_" if name in self._columns else "_names_", ast.Load())
        return ast.Subscript(source, ast.Constant(name), ast.Load())


class _Reference:
    """Pickles as a call that finds an object again."""

    def __init__(self, function: Any, name: str) -> None:
        self._call = function, (name,)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def _patsy_builtin(name: str) -> Any:
    return PATSY_BUILTINS[name]


def _by_name(value: Any) -> Any:
    if isinstance(value, ModuleType):
        return _Reference(importlib.import_module, value.__name__)
    names = [name for name, builtin in PATSY_BUILTINS.items() if builtin is value]
    return _Reference(_patsy_builtin, names[0]) if names else value
