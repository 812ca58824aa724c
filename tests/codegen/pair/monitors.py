from nsptgen.codegen.physics.fields.derivation import Monitors
from nsptgen.codegen.program.sweeps import measure


class Idle(Monitors):
    def magnetisation(self):
        return measure("magnetisation", 1 + 0 * self.space.fields[0], "uniform")

    def control(self):
        return 0


PART = Idle
