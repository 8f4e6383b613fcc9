"""The words of `lanes` as vector instructions. Importing this teaches them to numba.

Leaving the vectors to the compiler would cost a test for overlap and a remainder loop around every
statement. LLVM splits these into whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, overload, register_model, type_callable

from meter_agent.solver.general import lanes
from meter_agent.solver.general.lanes import WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ALIGNMENT = 8  # NumPy promises no more


class LanesType(types.Type):  # type: ignore[misc]
    """`WIDTH` doubles."""


class TableType(types.Type):  # type: ignore[misc]
    """The address of consecutive lanes."""


_LANES, _TABLE = LanesType("lanes"), TableType("table of lanes")
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(TableType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR.as_pointer())
)


def _define(function: Any, result: Any, *kinds: Any) -> Callable[[Any], Any]:
    """Give `function`, for arguments of these kinds, the code that `emit(builder, *values)` makes.

    An array arrives as its parts, and a number that stands for lanes as lanes.
    """

    def register(emit: Any) -> Any:
        def type_of(*given: Any) -> Any:
            return result if all(map(isinstance, given, kinds)) else None

        # Numba matches the arguments against the typing function's own parameters.
        typers = (
            lambda a: type_of(a),
            lambda a, b: type_of(a, b),
            lambda a, b, c: type_of(a, b, c),
            lambda a, b, c, d: type_of(a, b, c, d),
        )
        type_callable(function)(lambda _: typers[len(kinds) - 1])

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = []
            for kind, value in zip(signature.args, arguments, strict=True):
                if isinstance(kind, types.Array):
                    value = context.make_array(kind)(context, builder, value)
                elif isinstance(kind, types.Float):
                    value = _broadcast(builder, value)
                values.append(value)
            made = emit(builder, *values)
            return context.get_dummy_value() if result is types.none else made

        lower_builtin(function, *kinds)(lower)
        return emit

    return register


def _broadcast(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _address(builder: Any, array: Any, index: Any, first_lane: Any) -> Any:
    """Where some lanes of a row stand in a C-ordered array."""
    row_length = builder.udiv(builder.extract_value(array.strides, 0), index.type(8))
    offset = builder.add(builder.mul(index, row_length), first_lane)
    return builder.bitcast(builder.gep(array.data, [offset]), _VECTOR.as_pointer())


def _if_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


_BINARY: list[tuple[tuple[Any, ...], Callable[..., Any]]] = [
    ((operator.add, operator.iadd, lanes.add_up), ir.IRBuilder.fadd),
    ((operator.sub, operator.isub), ir.IRBuilder.fsub),
    ((operator.mul, operator.imul), ir.IRBuilder.fmul),
    ((operator.truediv, operator.itruediv), ir.IRBuilder.fdiv),
    ((lanes.larger, lanes.largest), lambda builder, a, b: _if_less(builder, b, a, a, b)),
    ((lanes.smaller, lanes.smallest), lambda builder, a, b: _if_less(builder, a, b, a, b)),
]
for _functions, _emit in _BINARY:
    for _function in _functions:
        for _kinds in ((LanesType, LanesType), (LanesType, types.Float), (types.Float, LanesType)):
            _define(_function, _LANES, *_kinds)(_emit)

_define(operator.neg, _LANES, LanesType)(ir.IRBuilder.fneg)
_define(lanes.if_less, _LANES, LanesType, LanesType, LanesType, LanesType)(_if_less)
_define(lanes.at, types.int64, types.Integer, types.Integer)(ir.IRBuilder.add)


@_define(lanes.at_every, types.int64, types.Integer, types.Integer, types.Integer)
def _at_every(builder: Any, step: Any, start: Any, i: Any) -> Any:
    return builder.add(start, builder.mul(step, i))


@_define(lanes.square_root, _LANES, LanesType)
def _square_root(builder: Any, value: Any) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


@_define(lanes.any_positive, types.boolean, LanesType)
def _any_positive(builder: Any, value: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", value, _VECTOR(None)), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@_define(lanes.table_of, _TABLE, types.Array, types.Integer)
def _table_of(builder: Any, scratch: Any, number: Any) -> Any:
    return _address(builder, scratch, number, number.type(0))


@_define(operator.getitem, _LANES, TableType, types.Integer)
def _get(builder: Any, table: Any, index: Any) -> Any:
    return builder.load(builder.gep(table, [index]), align=_ALIGNMENT)


@_define(operator.setitem, types.none, TableType, types.Integer, LanesType)
def _set(builder: Any, table: Any, index: Any, value: Any) -> None:
    builder.store(value, builder.gep(table, [index]), align=_ALIGNMENT)


@_define(lanes.read, _LANES, types.Array, types.Integer, types.Integer)
def _read(builder: Any, array: Any, index: Any, first_lane: Any) -> Any:
    return builder.load(_address(builder, array, index, first_lane), align=_ALIGNMENT)


@_define(lanes.write, types.none, types.Array, types.Integer, types.Integer, LanesType)
def _write(builder: Any, array: Any, index: Any, first_lane: Any, value: Any) -> None:
    builder.store(value, _address(builder, array, index, first_lane), align=_ALIGNMENT)


@_define(lanes.common, _LANES, types.Array, types.Integer)
def _common(builder: Any, array: Any, index: Any) -> Any:
    return _broadcast(builder, builder.load(builder.gep(array.data, [index])))


overload(lanes.each)(lambda count: lambda count: range(count))
