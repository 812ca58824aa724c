from nsptgen.codegen.physics.fields.scalars.action import Polynomial


class ForEach(Polynomial):
    def energy(self, fields):
        return sum(Polynomial.energy(self, [each]) for each in fields)

    def force(self, fields):
        return [Polynomial.force(self, [each])[0] for each in fields]


PART = ForEach
