"""Give way to the user's own `runtime`, or else stand for `nsptgen.runtime`."""

from nsptgen._short_names import stand_in

stand_in(__spec__, __name__)
