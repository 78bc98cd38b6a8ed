"""Numbers side by side in one processor register, for compiled loops. No index is checked.

Numba uses such registers for a simple loop by itself, but not for the tiles of a product or the rows of a table.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, types
from numba.extending import intrinsic, models, register_model

LANES = 16 if "+avx512f" in codegen.get_host_cpu_features() else 8  # either is right on any processor
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INTEGER = ir.IntType(32)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _instruction(typing: Callable[..., Any]) -> Callable[..., Any]:
    """`typing` is given the types of a call's arguments, and returns its signature and what emits its code."""
    return intrinsic(typing)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of array[row, column]. The numbers in a row must be adjacent."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, column = (context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2))
    offset = builder.mul(row, builder.extract_value(array.strides, 0))
    start = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [offset])
    return builder.bitcast(builder.gep(builder.bitcast(start, array.data.type), [column]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments, **options)


@_instruction
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + LANES]"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _LANES(array, row, column), emit


@_instruction
def store(_: Any, array: Any, row: Any, column: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=4)

    return types.void(array, row, column, values), emit


@_instruction
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Ask for that place to be brought into the cache. It is only a hint, so it may lie beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, arguments), cgutils.voidptr_t)
        for_reading, keep_near, is_data = _INTEGER(0), _INTEGER(3), _INTEGER(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_near, is_data)

    return types.void(array, row, column), emit


@_instruction
def repeat(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], _INTEGER(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INTEGER, LANES)(None))

    return _LANES(types.float32), emit


@_instruction
def plus_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.v{LANES}f32", _VECTOR, arguments[1], arguments[2], arguments[0])

    return _LANES(total, left, right), emit


@_instruction
def added_up(_: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, zero = f"llvm.vector.reduce.fadd.v{LANES}f32", ir.FloatType()(0)
        return _call(builder, name, ir.FloatType(), zero, arguments[0], fastmath=("reassoc", "nsz"))

    return types.float32(values), emit


def _row(context: Any, builder: Any, kind: Any, table: Any, row: Any, width: int) -> Any:
    """The address of a row of a C-ordered `table` of doubles that is `width` wide."""
    if (kind.layout, kind.dtype) != ("C", types.float64):
        raise TypeError("The table must hold doubles in C order.")
    start = builder.gep(context.make_array(kind)(context, builder, table).data, [builder.mul(row, row.type(width))])
    return builder.bitcast(start, ir.VectorType(ir.DoubleType(), width).as_pointer())


@_instruction
def move_between_rows(_: Any, table: Any, source: Any, target: Any, amounts: Any) -> Any:
    """table[source] -= amounts and table[target] += amounts, for a tuple of doubles, each as one instruction."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        together = ir.VectorType(ir.DoubleType(), amounts.count)(None)
        for j in range(amounts.count):
            together = builder.insert_element(together, builder.extract_value(arguments[3], j), _INTEGER(j))
        for row, change in ((arguments[1], builder.fsub), (arguments[2], builder.fadd)):
            address = _row(context, builder, table, arguments[0], row, amounts.count)
            builder.store(change(builder.load(address, align=8), together), address, align=8)

    return types.void(table, types.int64, types.int64, amounts), emit


@_instruction
def difference_of_rows(_: Any, table: Any, first: Any, second: Any, out: Any, row: Any, width: Any) -> Any:
    """out[row] = table[first] − table[second], likewise. The tuple `width` is as long as a row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows = [
            builder.load(_row(context, builder, table, arguments[0], arguments[k], width.count), align=8)
            for k in (1, 2)
        ]
        builder.store(
            builder.fsub(*rows), _row(context, builder, out, arguments[3], arguments[4], width.count), align=8
        )

    return types.void(table, types.int64, types.int64, out, types.int64, width), emit
