"""How the collapsed sampler is compiled, so that a first call is short."""

from collections.abc import Callable
from typing import Any

from numba import njit, types
from numba.extending import lower_builtin, type_callable

from ....core.kernels import compiled_within

sampler_part = compiled_within(fastmath={"contract"})
inlined_part = compiled_within(fastmath={"contract"}, forceinline=True)
# For a large part that calls others. It is copied into its caller before either is compiled, which
# spares optimising all that it calls once more.
pasted_part = njit(inline="always", error_model="numpy")


def short_loops() -> None:
    """Tell LLVM neither to unroll nor to vectorise the function that calls this.

    On loops over a few features or clusters, that gains little and is half of the compile time.
    """


@type_callable(short_loops)
def _type_short_loops(context: Any) -> Callable[[], types.Type]:
    return lambda: types.none


@lower_builtin(short_loops)
def _lower_short_loops(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()
