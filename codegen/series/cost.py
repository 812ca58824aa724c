"""Operation counts of series programs."""

from nsptgen.codegen.program import Operation, Program


def multiply_adds(program: Program) -> int:
    """Real multiply-adds for one site at the full order."""
    return sum(_multiply_adds(program, operation) for operation in program.operations)


def _multiply_adds(program: Program, operation: Operation) -> int:
    N, out = program.N, operation.outputs[0]
    last = program.order - (out.slack or 0)
    if operation.kind == "reduce_powers":
        return sum((N - 1) * triangle(n - 1) + N * n for n in range(1, program.order - N + 2))
    if operation.kind not in ("product", "trace_product"):
        return max(last, 0) * sum(program.size(view.buffer) for view in operation.inputs)
    total = 0
    for a, b in operation.pairs:
        matrices = operation.kind == "product" and b.buffer.shape == "matrix"
        entries = N**3 if matrices else program.size(a.buffer)
        total += entries * triangle(last - a.first - b.first + 1)
    return total


def triangle(orders: int) -> int:
    """Products of coefficients in a series product with this many orders."""
    return orders * (orders + 1) // 2 if orders > 0 else 0
