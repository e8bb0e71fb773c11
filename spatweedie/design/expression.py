"""One factor of a formula, such as ``bs(np.log(age), df=5)``, as code that can be run on rows."""

from __future__ import annotations

import ast
import builtins
import copy
import difflib
import importlib
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from keyword import iskeyword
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
_LIBRARIES = ("builtins", "numpy", "pandas", "patsy")
# The functions and methods of those libraries that can make use of a missing value.
_SEES_MISSING = {
    *("isna", "isnull", "notna", "notnull", "isnan", "isfinite"),
    *("fillna", "nan_to_num", "combine_first", "fmax", "fmin", "ffill", "bfill", "interpolate"),
    *("replace", "map", "apply"),
}
_MUTABLE = (list, dict, set, np.ndarray, pd.Series)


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
        tree = parse(code)
        names = list(names_in(tree))
        hidden = _modules_in(tree, scope) - {name for name, role in names if role == "read"}
        columns = [column for column in columns if column not in hidden] if hidden else columns
        # Without any column, a name such as `type` or `power` is a mistake, whatever else it means.
        has_column = any(role != "called" and name in columns for name, role in names)
        for name, role in names:
            may_be_other = has_column or role != "read"
            if role != "called" and name in columns:
                used[name] = None
            elif may_be_other and name in scope and (role != "called" or callable(scope[name])):
                value = scope[name]
                namespace[name] = copy.deepcopy(value) if isinstance(value, _MUTABLE) else value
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
                    f"{_column_hint(name, columns)}"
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
    def fills_missing(self) -> set[str]:
        """The columns that it hands to ``fillna`` or the like, or to a function of the caller's.

        Such code is left to deal with missing values. Elsewhere they must not reach the code,
        since ``np.where(x > 0, a, b)`` would pass one off as ``b``.
        """
        calls = (node for node in ast.walk(parse(self.code)) if isinstance(node, ast.Call))
        names = {name for call in calls if self._sees_missing(call) for name, _ in names_in(call)}
        return names & set(self.columns)

    @property
    def is_elementwise(self) -> bool:
        """Whether its code alone shows that each row's value follows from that row."""
        nodes = list(ast.walk(parse(self.code)))
        targets = [self._target(n.func) for n in nodes if isinstance(n, ast.Call) and not quoted(n)]
        return (
            all(isinstance(t, np.ufunc) or _is_among(t, PATSY_BUILTINS.values()) for t in targets)
            and not any(isinstance(n, ast.Subscript | ast.MatMult) for n in nodes)
            and not any(isinstance(n, ast.Attribute) and self._target(n) is None for n in nodes)
            and not any(isinstance(value, pd.Series) for value in self.namespace.values())
        )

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
                state = transforms.learn(self._target(node.func), ast.unparse(node), calls)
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

    def _sees_missing(self, call: ast.Call) -> bool:
        target = self._target(call.func)
        if target is None:
            return isinstance(call.func, ast.Attribute) and call.func.attr in _SEES_MISSING
        module = getattr(target, "__module__", None) or type(target).__module__
        if module.partition(".")[0] in _LIBRARIES and not isinstance(target, np.vectorize):
            return getattr(target, "__name__", None) in _SEES_MISSING
        return True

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


def _modules_in(tree: ast.AST, scope: Mapping[str, Any]) -> set[str]:
    """Return the names that are used as modules, as np is in np.log(x)."""
    found = set()
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(value=ast.Name(id=name), attr=attribute):
                owner = scope.get(name, _FALLBACKS.get(name))
                if isinstance(owner, ModuleType) and hasattr(owner, attribute):
                    found.add(name)
    return found


def _column_hint(name: str, columns: Collection[Any]) -> str:
    """Suggest the nearest column, and how to write it if Python cannot read it as a name."""
    # Python normalises the accents of names, and ends a name at a sign.
    awkward = {
        unicodedata.normalize("NFKC", column): column
        for column in columns
        if isinstance(column, str) and not is_name(column)
    }
    near = difflib.get_close_matches(name, awkward, n=1, cutoff=0.8)
    near += [plain for plain in awkward if plain.startswith(name)]
    hint = suggestion(name, columns)
    return f"{hint} Write {awkward[near[0]]!r} as Q({awkward[near[0]]!r})." if near else hint


def is_name(text: str) -> bool:
    """Tell whether a formula can name a column without ``Q``."""
    return text.isidentifier() and not iskeyword(text) and unicodedata.is_normalized("NFKC", text)


def _is_among(value: Any, known: Iterable[Any]) -> bool:
    return any(value is other for other in known)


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

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        reads_column = any(name in self._columns for name, _ in names_in(node.left))
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow) and reads_column:
            # The cube of a sum insured would silently overflow as an integer.
            node.left = ast.BinOp(node.left, ast.Mult(), ast.Constant(1.0))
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
