"""Workspaces with named fields, shared between Python and kernels.

A kernel gets one pointer, and `s.l[k]` is two loads. Tuples of numba arrays would bring reference
counts and index checks into the hot loops, and take several times as long to compile.
"""

import ctypes
import functools
import operator
from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

from .lanes import WIDTH, Lanes, lanes_type, primitive
from .numba_internals import AttributeTemplate, get_or_insert_function

_BYTE_POINTER = ir.IntType(8).as_pointer()
_ALIGNMENT = 8 * WIDTH


class Struct:
    """Subclasses declare fields by annotation: float, int, Lanes, another struct, or a pointer.

    A pointer annotated with a length is allocated with the struct; Python sets the others. The length is a
    function of the number of users, and may take the number of shared budgets too.
    """


class Doubles(Any):
    """Annotates a pointer to doubles."""


class Ints(Any):
    """Annotates a pointer to 64-bit integers."""


class LanesArray(Any):
    """Annotates a pointer to `Lanes`."""


def padded(users: int) -> int:
    """Per-user arrays end in zeros up to here, so that vector loops need no remainder."""
    return -(-users // WIDTH) * WIDTH


PerUser = Annotated[Doubles, padded]
PerUserLanes = Annotated[LanesArray, padded]
Matrix = Annotated[Doubles, lambda users: padded(users) ** 2]
PerBudget = Annotated[Doubles, lambda users, budgets: budgets]


class _Pointer(types.Type):
    def __init__(self, element: types.Type) -> None:
        super().__init__(f"Pointer[{element}]")
        self.element = element


class _StructPointer(types.Type):
    def __init__(self, struct: type) -> None:
        super().__init__(f"{struct.__module__}.{struct.__name__}")
        self.struct = struct


@register_model(_Pointer)
@register_model(_StructPointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _BYTE_POINTER)


_FIELD_TYPES: dict[type, tuple[types.Type, Any]] = {
    float: (types.float64, ctypes.c_double),
    int: (types.int64, ctypes.c_int64),
    bool: (types.boolean, ctypes.c_bool),
    Lanes: (lanes_type, ctypes.c_double * WIDTH),
    Doubles: (_Pointer(types.float64), ctypes.c_void_p),
    Ints: (_Pointer(types.int64), ctypes.c_void_p),
    LanesArray: (_Pointer(lanes_type), ctypes.c_void_p),
}


@functools.cache
def pointer_to(struct: type) -> types.Type:
    return _StructPointer(struct)


@functools.cache
def _fields(struct: type) -> dict[str, tuple[types.Type, Any]]:
    return {
        name: _FIELD_TYPES.get(hint) or (pointer_to(hint), ctypes.c_void_p)
        for name, hint in get_type_hints(struct).items()
    }


@functools.cache
def _layout(struct: type) -> Any:
    # Lanes first: the struct's own alignment then serves them too.
    fields = sorted(_fields(struct).items(), key=lambda field: field[1][0] != lanes_type)
    return type(struct.__name__, (ctypes.Structure,), {"_fields_": [(n, c) for n, (_, c) in fields]})


class Workspace:
    """Zeroed memory for `root` and everything it points to. Each struct type exists once in it."""

    def __init__(self, root: type, users: int, budgets: int = 0) -> None:
        self.nbytes, self._sizes = 0, (users, budgets)
        self._offsets: dict[type, int] = {}
        self._links: list[tuple[type, str, int]] = []
        self._place(root)
        self._memory = np.zeros(self.nbytes + _ALIGNMENT, np.uint8)
        self.address = -(-self._memory.ctypes.data // _ALIGNMENT) * _ALIGNMENT
        for struct, name, offset in self._links:
            setattr(self.view(struct), name, self.address + offset)

    def view(self, struct: type) -> Any:
        """Return the fields of `struct`, for Python to read and write. Valid while the workspace lives."""
        return _layout(struct).from_address(self.address + self._offsets[struct])

    def _reserve(self, size: int) -> int:
        offset = self.nbytes
        self.nbytes += -(-size // _ALIGNMENT) * _ALIGNMENT
        return offset

    def _place(self, struct: type) -> int:
        if struct not in self._offsets:
            self._offsets[struct] = self._reserve(ctypes.sizeof(_layout(struct)))
            for name, hint in get_type_hints(struct, include_extras=True).items():
                if get_origin(hint) is Annotated:
                    pointer, length = get_args(hint)
                    count = length(*self._sizes[: length.__code__.co_argcount])
                    size = count * (_ALIGNMENT if pointer is LanesArray else 8)
                    self._links.append((struct, name, self._reserve(size)))
                elif issubclass(hint, Struct):
                    self._links.append((struct, name, self._place(hint)))
        return self._offsets[struct]


@unbox(_StructPointer)
def _from_address(kind: types.Type, address: Any, c: Any) -> NativeValue:
    return NativeValue(c.pyapi.long_as_voidptr(address))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StructPointer

    def generic_resolve(self, pointer: _StructPointer, name: str) -> types.Type | None:  # type: ignore[override]
        return _fields(pointer.struct).get(name, (None,))[0]


def _slot(context: Any, builder: Any, base: Any, offset: Any, kind: types.Type) -> Any:
    return builder.bitcast(
        builder.gep(base, [offset], inbounds=True), context.get_data_type(kind).as_pointer()
    )


def _tagged(builder: Any, access: Any, name: str) -> Any:
    """Tell LLVM that accesses with different names never overlap, so that it can hoist loads."""
    node, zero = builder.module.add_metadata, ir.IntType(64)(0)
    kind = node([name, node(["hierra_sim"]), zero])
    access.set_metadata("tbaa", node([kind, kind, zero]))
    return access


def _load(context: Any, builder: Any, slot: Any, kind: types.Type, tag: str) -> Any:
    return context.data_model_manager[kind].from_data(builder, _tagged(builder, builder.load(slot), tag))


def _store(context: Any, builder: Any, slot: Any, kind: types.Type, tag: str, value: Any) -> Any:
    _tagged(builder, builder.store(context.data_model_manager[kind].as_data(builder, value), slot), tag)
    return context.get_dummy_value()


def _field(context: Any, builder: Any, pointer: _StructPointer, base: Any, name: str) -> tuple[Any, Any, str]:
    kind = _fields(pointer.struct)[name][0]
    offset = ir.IntType(64)(getattr(_layout(pointer.struct), name).offset)
    return _slot(context, builder, base, offset, kind), kind, f"{pointer.name}.{name}"


def _element(context: Any, builder: Any, pointer: _Pointer, base: Any, index: Any) -> tuple[Any, Any, str]:
    size = index.type(_ALIGNMENT if pointer.element == lanes_type else 8)
    offset = builder.mul(index, size, flags=["nsw"])
    return _slot(context, builder, base, offset, pointer.element), pointer.element, pointer.name


@lower_getattr_generic(_StructPointer)
def _get_field(context: Any, builder: Any, pointer: _StructPointer, base: Any, name: str) -> Any:
    return _load(context, builder, *_field(context, builder, pointer, base, name))


@lower_setattr_generic(_StructPointer)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> Any:
    slot, kind, tag = _field(context, builder, signature.args[0], values[0], name)
    return _store(
        context, builder, slot, kind, tag, context.cast(builder, values[1], signature.args[1], kind)
    )


@type_callable(operator.getitem)
def _type_get(context: Any) -> Callable:
    return lambda p, i: p.element(p, types.int64) if isinstance(p, _Pointer) else None


@type_callable(operator.setitem)
def _type_set(context: Any) -> Callable:
    return lambda p, i, x: types.none(p, types.int64, x) if isinstance(p, _Pointer) else None


@lower_builtin(operator.getitem, _Pointer, types.int64)
def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _load(context, builder, *_element(context, builder, signature.args[0], *values))


@lower_builtin(operator.setitem, _Pointer, types.int64, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    slot, kind, tag = _element(context, builder, signature.args[0], *values[:2])
    return _store(
        context, builder, slot, kind, tag, context.cast(builder, values[2], signature.args[2], kind)
    )


@primitive
def after(typing: Any, pointer: Any, count: Any) -> Any:
    """Return the pointer `count` elements further on."""
    return pointer(pointer, types.int64), lambda c, b, s, v: b.bitcast(
        _element(c, b, pointer, *v)[0], _BYTE_POINTER
    )


@primitive
def load_lanes(typing: Any, doubles: Any, start: Any) -> Any:
    """Eight neighbouring doubles."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slot, _, tag = _element(context, builder, doubles, *values)
        return _tagged(
            builder, builder.load(builder.bitcast(slot, lanes_type.llvm.as_pointer()), align=8), tag
        )

    return lanes_type(doubles, types.int64), lower


@primitive
def store_lanes(typing: Any, doubles: Any, start: Any, x: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slot, _, tag = _element(context, builder, doubles, *values[:2])
        _tagged(
            builder,
            builder.store(values[2], builder.bitcast(slot, values[2].type.as_pointer()), align=8),
            tag,
        )
        return context.get_dummy_value()

    return types.none(doubles, types.int64, lanes_type), lower


@primitive
def prefetch(typing: Any, doubles: Any, index: Any) -> Any:
    """Ask for a cache line. The address need not be valid."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        int32 = ir.IntType(32)
        address = builder.gep(values[0], [builder.mul(values[1], values[1].type(8))])
        shape = ir.FunctionType(ir.VoidType(), [_BYTE_POINTER, int32, int32, int32])
        function = get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        # For reading, to keep, as data.
        builder.call(function, [address, int32(0), int32(3), int32(1)])
        return context.get_dummy_value()

    return types.none(doubles, types.int64), lower
