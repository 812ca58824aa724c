"""The states of a matrix of SU(N) on each link, for the search for the ground state."""

import numpy as np
from nsptgen.codegen.physics.fields.links.notation import links
from nsptgen.codegen.physics.fields.matrices.states import MatrixStates
from nsptgen.codegen.physics.fields.states import Array, Factor
from nsptgen.codegen.physics.terms import Word


class LinkStates(MatrixStates):
    """A spiral of diagonal links is a constant field strength, with one angle for each plane."""

    spiral_name = "a constant field strength"

    def factors(self, word: Word) -> list[Factor]:
        return [Factor(link.site, link.sign < 0, link.axis) for link in links(word)]

    def spiral_angles(self, dim: int) -> int:
        return dim * (dim - 1) // 2

    def winding(self, word: Word) -> Array:
        """Return the signed area of the loop's shadow on each plane."""
        moments = np.transpose(word) @ np.array(word[1:] + word[:1])
        return (moments - moments.T)[np.triu_indices(len(moments), 1)] // 2


of = LinkStates
