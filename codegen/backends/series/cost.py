"""Operation counts of series routines."""

from nsptgen.codegen.backends.instructions import Instruction, Routine


def multiply_adds(routine: Routine) -> int:
    """Real multiply-adds for one site at the full order."""
    return sum(_multiply_adds(routine, instruction) for instruction in routine.instructions)


def _multiply_adds(routine: Routine, instruction: Instruction) -> int:
    N, out = routine.N, instruction.outputs[0]
    last = routine.order - (out.unread_orders or 0)
    if instruction.kind == "reduce_powers":
        return sum((N - 1) * triangle(n - 1) + N * n for n in range(1, routine.order - N + 2))
    if instruction.kind not in ("product", "trace_product"):
        return max(last, 0) * sum(routine.size(view.buffer) for view in instruction.inputs)
    total = 0
    for a, b in instruction.pairs:
        matrices = instruction.kind == "product" and b.buffer.shape == "matrix"
        entries = N**3 if matrices else max(routine.size(a.buffer), routine.size(out))
        total += entries * triangle(last - a.first - b.first + 1)
    return total


def triangle(orders: int) -> int:
    """Products of coefficients in a series product with this many orders."""
    return orders * (orders + 1) // 2 if orders > 0 else 0
