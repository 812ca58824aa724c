"""Rewrite a routine so that it writes fewer matrices. No result changes by a bit.

For a small N, storing a matrix takes more than half as long as a product of two.
"""

from collections import Counter

from nsptgen.codegen.backends.instructions import Buffer, Instruction, Routine


def shortened(routine: Routine) -> Routine:
    """Let a product add its own addend, and write its result where a copy would take it."""
    steps = routine.instructions
    reads = Counter(view.buffer for each in steps for view in each.inputs)
    for each in list(steps):
        if each.kind == "exponential" and not reads[each.outputs[-1]]:
            del each.outputs[-1]
        if each.kind == "combine" and each.constants in ([1, 0], [1, 1, 0]):
            _merge_into_product(steps, each, reads)
    return routine


def _merge_into_product(steps: list[Instruction], total: Instruction, reads: Counter) -> None:
    (out,), end = total.outputs, _position(steps, total)
    terms = [view.buffer for view in total.inputs]
    made = [i for i in range(end) if any(x in terms for x in steps[i].outputs)]
    if not made or (product := steps[made[-1]]).kind != "product":
        return
    addends = [view for view in total.inputs if view.buffer is not product.outputs[0]]
    # The target now changes earlier, and a product must not overwrite its own factors.
    passed = (x for each in steps[made[-1] : end] for x in _buffers(each))
    if (
        product.outputs[0].address is None
        and reads[product.outputs[0]] == 1
        and len(product.inputs + addends) <= 3
        and not any(
            x.address and (x.address, x.offset) == (out.address, out.offset) for x in passed
        )
    ):
        product.outputs, product.inputs = [out], product.inputs + addends
        del steps[end]


def _position(steps: list[Instruction], wanted: Instruction) -> int:
    return next(i for i, each in enumerate(steps) if each is wanted)


def _buffers(step: Instruction) -> list[Buffer]:
    return [*step.outputs, *(view.buffer for view in step.inputs)]
