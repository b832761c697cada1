"""The C interface as Numba intrinsics.

Each function is called by a symbol's name, since an address in the code would defeat Numba's cache.
Compiled code cannot catch an exception and raise it again, so every call that may fail frees the
solver itself before it raises.
"""

import math
from collections.abc import Callable
from typing import Any

from cgcore import _interface  # noqa: F401  (It opens the table.)
from cgcore._core.objectives.interface import addresses, error_messages
from cgcore._load import import_extra

numba, extending, cgutils, ir, binding = (
    import_extra(module, "numba", "cgcore.numba")
    for module in (
        "numba",
        "numba.extending",
        "numba.core.cgutils",
        "llvmlite.ir",
        "llvmlite.binding",
    )
)
types = numba.types
intrinsic: Callable[[Any], Any] = extending.intrinsic

for _name, _address in addresses().items():
    binding.add_symbol(f"cgcore_1_{_name}", _address)

POINT = types.float64[::1]
INT, LONG, DOUBLE, POINTER = ir.IntType(32), ir.IntType(64), ir.DoubleType(), cgutils.voidptr_t
# cgcore_options and cgcore_outcome
OPTIONS = ir.LiteralStructType([cgutils.intp_t, *[DOUBLE] * 4, INT, INT])
OUTCOME = ir.LiteralStructType([cgutils.intp_t, DOUBLE, *[LONG] * 4, INT, INT])
BAD_SIZE, BAD_OPTION, BAD_START, BAD_BOUNDS, NO_MEMORY = -2, -3, -4, -5, -9  # as in cgcore.h
Typed = tuple[Any, Callable[[Any, Any, Any, Any], Any]]
"""A signature, and the function that writes its code."""


def call(builder: Any, name: str, *values: Any) -> Any:
    values = tuple(builder.bitcast(v, POINTER) if v.type.is_pointer else v for v in values)
    kind = ir.FunctionType(ir.VoidType() if name == "release" else INT, [v.type for v in values])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"cgcore_1_{name}"), values
    )


def check(context: Any, builder: Any, solver: Any, code: Any, *possible: int) -> None:
    for error in possible:
        with cgutils.if_unlikely(builder, builder.icmp_signed("==", code, INT(error))):
            call(builder, "release", solver)
            kind = MemoryError if error == NO_MEMORY else ValueError
            context.call_conv.return_user_exc(builder, kind, (error_messages()[error],))


def entries(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def sized(context: Any, builder: Any, kind: Any, *fields: Any) -> Any:
    """A struct on the stack that starts with its own size."""
    struct = kind(None)
    for index, field in enumerate([cgutils.intp_t(context.get_abi_sizeof(kind)), *fields]):
        struct = builder.insert_value(struct, field, index)
    return cgutils.alloca_once_value(builder, struct)


def objective_signature(typing: Any, fun: Any, args: Any) -> Any:
    given = (POINT, *getattr(args, "types", ()))
    signature = fun.get_call_type(typing, given, {})
    answer = signature.return_type
    if not isinstance(answer, types.Number) and not (
        isinstance(answer, types.BaseTuple)
        and len(answer) == 2
        and isinstance(answer[1], types.Array)
        and answer[1].ndim == 1
    ):
        raise numba.TypingError(f"fun must return f, or f and a 1-D array, not {answer}")
    return signature


@intrinsic
def create(
    typing: Any,
    fun: Any,
    args: Any,
    n: Any,
    gtol: Any,
    fatol: Any,
    maxiter: Any,
    maxfun: Any,
    hess_inv: Any,
    is_named: Any,
) -> Typed:
    """Return the solver, and the side of its hess_inv, which either of the last two asks for."""
    has_gradient = isinstance(objective_signature(typing, fun, args).return_type, types.BaseTuple)

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = [
            DOUBLE(math.nan)
            if isinstance(kind, types.NoneType | types.Omitted)
            else context.cast(builder, value, kind, types.float64)
            for kind, value in zip(signature.args[3:7], values[3:7], strict=True)
        ]
        wanted = builder.zext(values[8], INT)
        if isinstance(hess_inv, types.Boolean):
            wanted = builder.zext(context.cast(builder, values[7], hess_inv, types.boolean), INT)
        options = sized(context, builder, OPTIONS, *numbers, INT(int(has_gradient)), wanted)
        solver = cgutils.alloca_once(builder, POINTER)
        code = call(builder, "create", values[2], options, solver)
        check(context, builder, POINTER(None), code, BAD_SIZE, BAD_OPTION, NO_MEMORY)
        side = builder.mul(values[2], builder.zext(wanted, values[2].type))
        return context.make_tuple(builder, signature.return_type, [builder.load(solver), side])

    returned = types.Tuple([types.voidptr, types.intp])
    return returned(
        fun, args, types.intp, gtol, fatol, maxiter, maxfun, hess_inv, types.boolean
    ), write


def is_on_worker(builder: Any) -> Any:
    """Return whether this is one of Numba's worker threads, which drop their exceptions. Python
    has no state for those. The caller's thread takes part in a loop too, but its exception is
    raised afterwards."""
    kind = ir.FunctionType(POINTER, [])
    state = cgutils.get_or_insert_function(builder.module, kind, "PyGILState_GetThisThreadState")
    return cgutils.is_null(builder, builder.call(state, []))


@intrinsic
def start(typing: Any, solver: Any, x0: Any, lower: Any, upper: Any) -> Typed:
    """Return whether the run has started. If it has not, the solver has been freed."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [entries(context, builder, POINT, array) for array in values[1:]]
        code = call(builder, "start", values[0], *vectors, INT(0))
        has_failed = builder.icmp_signed("<", code, INT(0))
        with cgutils.if_unlikely(builder, has_failed):
            with builder.if_then(builder.not_(is_on_worker(builder))):
                check(context, builder, values[0], code, BAD_START, BAD_BOUNDS)
            call(builder, "release", values[0])
        return builder.not_(has_failed)

    return types.boolean(solver, POINT, POINT, POINT), write


@intrinsic
def ask(typing: Any, solver: Any, x: Any) -> Typed:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call(builder, "ask", values[0], entries(context, builder, POINT, values[1]))

    return types.int32(solver, POINT), write


def fold_arguments(context: Any, builder: Any, inner: Any, given: Any, kinds: Any) -> list[Any]:
    """Cast the arguments, fill in those that are left at their defaults, and gather the starred."""
    folded = []
    for index, parameter in enumerate(inner.pysig.parameters.values()):
        kind = inner.args[index]
        if parameter.kind is parameter.VAR_POSITIONAL:
            casts = zip(given[index:], kinds[index:], kind, strict=True)
            folded.append(
                context.make_tuple(builder, kind, [context.cast(builder, *c) for c in casts])
            )
        elif index < len(given):
            folded.append(context.cast(builder, given[index], kinds[index], kind))
        else:
            folded.append(context.get_constant_null(kind))
    return folded


@intrinsic
def call_objective(typing: Any, solver: Any, fun: Any, x: Any, args: Any) -> Typed:
    inner = objective_signature(typing, fun, args)

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        compiled = fun.dispatcher.overloads[inner.args]
        context.add_linking_libs([compiled.library])
        kinds = [POINT, *getattr(args, "types", ())]
        given = [values[2], *(builder.extract_value(values[3], i) for i in range(len(kinds) - 1))]
        given = fold_arguments(context, builder, inner, given, kinds)
        status, answer = context.call_internal_no_propagate(builder, compiled.fndesc, inner, given)
        with cgutils.if_unlikely(builder, status.is_error):
            call(builder, "release", values[0])
            context.nrt.decref(builder, POINT, values[2])
            context.call_conv.return_status_propagate(builder, status)
        return answer

    return inner.return_type(solver, fun, POINT, args), write


@intrinsic
def tell(typing: Any, solver: Any, n: Any, answer: Any) -> Typed:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(answer, types.Number):
            f = context.cast(builder, values[2], answer, types.float64)
            return call(builder, "tell", values[0], f, POINTER(None))
        f, g = cgutils.unpack_tuple(builder, values[2])
        length = context.make_array(answer[1])(context, builder, g).nitems
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", length, values[1])):
            call(builder, "release", values[0])
            context.call_conv.return_user_exc(
                builder, ValueError, ("the gradient must have the length of x0",)
            )
        is_plain = (answer[1].dtype, answer[1].layout) == (types.float64, "C")
        if not is_plain:
            g = context.compile_internal(
                builder, lambda g: g.astype(numba.float64), POINT(answer[1]), [g]
            )
        f = context.cast(builder, f, answer[0], types.float64)
        code = call(builder, "tell", values[0], f, entries(context, builder, POINT, g))
        if not is_plain:
            context.nrt.decref(builder, POINT, g)
        return code

    return types.int32(solver, types.intp, answer), write


@intrinsic
def release_result(typing: Any, solver: Any, x: Any, g: Any, inverse: Any) -> Typed:
    """Fill the arrays and free the solver. Return f, the status, the reason, nit and nfev."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        outcome = sized(context, builder, OUTCOME)
        matrix = context.make_array(inverse)(context, builder, values[3])
        wanted = builder.select(
            cgutils.is_null(builder, matrix.nitems), matrix.data.type(None), matrix.data
        )
        vectors = [entries(context, builder, POINT, array) for array in values[1:3]]
        call(builder, "result", values[0], outcome, *vectors, wanted)
        call(builder, "release", values[0])
        _, f, nit, nfev, _, _, status, reason = cgutils.unpack_tuple(
            builder, builder.load(outcome), 8
        )
        fields = [f, builder.sext(status, LONG), builder.sext(reason, LONG), nit, nfev]
        return context.make_tuple(builder, signature.return_type, fields)

    return types.Tuple([types.float64, *[types.int64] * 4])(solver, POINT, POINT, inverse), write
