"""The kinds of field among which a model chooses."""

from nsptgen.codegen.physics.fields.links.target import GaugeLinks
from nsptgen.codegen.physics.fields.matrices.target import SpecialUnitary
from nsptgen.codegen.physics.fields.scalars.target import RealNumbers
from nsptgen.codegen.physics.fields.target import Target
from nsptgen.codegen.physics.fields.vectors.target import UnitVectors

__all__ = ["GaugeLinks", "RealNumbers", "SpecialUnitary", "Target", "UnitVectors"]
