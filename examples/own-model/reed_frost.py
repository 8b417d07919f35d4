"""The Reed-Frost chain, as a model that another package adds to Sísifo."""

from sisifo.calculator import Model, Parameters, Real, Whole, key


class Keys(Parameters):
    people: Whole = key("number of people", "people", ge=2)
    chance: Real = key("chance that one case infects one person", ge=0, le=1)


class ReedFrost(Model[Keys]):
    summary = "Generations of cases in a closed group"
    schema = Keys

    def columns(self, parameters):
        return ("S", "I")

    def simulate(self, parameters, rng):
        rows = [(parameters.people - 1, 1)]
        for _ in range(parameters.t):
            susceptible, ill = rows[-1]
            cases = rng.binomial(susceptible, 1 - (1 - parameters.chance) ** ill)
            rows.append((susceptible - cases, cases))
        return rows, [0, *(ill for _, ill in rows[1:])]
