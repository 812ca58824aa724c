"""Give way to the user's own `analysis`, or else stand for `nsptgen.analysis`."""

from nsptgen._short_names import stand_in

stand_in(__spec__, __name__)
