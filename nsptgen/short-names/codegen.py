"""Give way to the user's own `codegen`, or else stand for `nsptgen.codegen`."""

from nsptgen._short_names import stand_in

stand_in(__spec__, __name__)
