"""Running minima across the lanes."""

from typing import Any

from llvmlite import ir

from ..machine.lanes import WIDTH, lanes_type, primitive


def _scan(direction: int) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, distance = values[0], 1
        while distance < WIDTH:
            picks = [min(max(lane - direction * distance, 0), WIDTH - 1) for lane in range(WIDTH)]
            other = builder.shuffle_vector(x, x, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), picks))
            x, distance = builder.select(builder.fcmp_ordered("<", other, x), other, x), 2 * distance
        return x

    def scan(typing: Any, x: Any) -> Any:
        return lanes_type(lanes_type), lower

    return primitive(scan)


# In each lane, the least of it and those below it; and of it and those above it.
least_up_to = _scan(1)
least_from = _scan(-1)
