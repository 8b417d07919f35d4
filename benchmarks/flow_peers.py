"""The same problems in libroadrunner, GillesPy2 and epydemix. Each function returns a job."""

import numpy as np

SIR = {"people": 10_000, "first": 10, "beta": 0.5, "gamma": 0.25, "days": 120}
SEIR = {"beta": 0.03, "sigma": 0.4, "gamma": 0.25, "first": 10, "days": 365}


def ages(groups):
    """Invent a population and its contacts."""
    gaps = abs(np.subtract.outer(np.arange(groups), np.arange(groups))) / groups
    contacts = np.exp(-6 * gaps) + 0.1
    return np.linspace(5e6, 2e6, groups).round(), 14 * contacts / contacts.sum(axis=1).mean()


def _mathml(term):
    if isinstance(term, tuple):
        return f"<apply><{term[0]}/>{''.join(map(_mathml, term[1:]))}</apply>"
    return f"<ci>{term}</ci>" if isinstance(term, str) else f"<cn>{term:.20f}</cn>"


def _roadrunner(species, reactions):
    import roadrunner

    def reaction(number, source, target, rate):
        return (
            f'<reaction id="r{number}" reversible="false">'
            f'<listOfReactants><speciesReference species="{source}"/></listOfReactants>'
            f'<listOfProducts><speciesReference species="{target}"/></listOfProducts><kineticLaw>'
            f'<math xmlns="http://www.w3.org/1998/Math/MathML">{_mathml(rate)}</math>'
            "</kineticLaw></reaction>"
        )

    listed = (
        f'<species id="{name}" compartment="c" initialAmount="{n}" hasOnlySubstanceUnits="true"/>'
        for name, n in species.items()
    )
    return roadrunner.RoadRunner(
        '<?xml version="1.0" encoding="UTF-8"?>'
        '<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>'
        '<listOfCompartments><compartment id="c" size="1"/></listOfCompartments>'
        f"<listOfSpecies>{''.join(listed)}</listOfSpecies><listOfReactions>"
        f"{''.join(reaction(number, *each) for number, each in enumerate(reactions))}"
        "</listOfReactions></model></sbml>"
    )


def roadrunner_exact(runs):
    """The job returns each run's recoveries."""
    runner = _roadrunner(
        {"S": SIR["people"] - SIR["first"], "I": SIR["first"], "R": 0},
        [
            ("S", "I", ("times", SIR["beta"] / SIR["people"], "S", "I")),
            ("I", "R", ("times", SIR["gamma"], "I")),
        ],
    )
    runner.integrator = "gillespie"
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1

    def once():
        runner.reset()
        return runner.simulate(0, SIR["days"], SIR["days"] + 1)[-1, 3]

    return lambda: np.array([once() for _ in range(runs)])


def roadrunner_seir(groups):
    """The job returns the recoveries."""
    (people, contacts), species, reactions = ages(groups), {}, []
    for g in range(groups):
        species |= {
            f"S{g}": people[g] - SEIR["first"],
            f"E{g}": 0,
            f"I{g}": SEIR["first"],
            f"R{g}": 0,
        }
        force = (
            ("times", SEIR["beta"] * contacts[g, k] / people[k], f"I{k}") for k in range(groups)
        )
        reactions += [
            (f"S{g}", f"E{g}", ("times", f"S{g}", ("plus", *force))),
            (f"E{g}", f"I{g}", ("times", SEIR["sigma"], f"E{g}")),
            (f"I{g}", f"R{g}", ("times", SEIR["gamma"], f"I{g}")),
        ]
    runner = _roadrunner(species, reactions)

    def once():
        runner.reset()
        return np.array([runner.simulate(0, SEIR["days"], SEIR["days"] + 1)[-1, 4::4].sum()])

    return once


def gillespy_exact(runs):
    import gillespy2 as gp

    model = gp.Model("sir")
    start = {"S": SIR["people"] - SIR["first"], "I": SIR["first"], "R": 0}
    model.add_species([gp.Species(name, count) for name, count in start.items()])
    model.add_parameter(
        [gp.Parameter("b", SIR["beta"] / SIR["people"]), gp.Parameter("g", SIR["gamma"])]
    )
    model.add_reaction(gp.Reaction("infection", {"S": 1, "I": 1}, {"I": 2}, rate="b"))
    model.add_reaction(gp.Reaction("recovery", {"I": 1}, {"R": 1}, rate="g"))
    model.timespan(np.arange(SIR["days"] + 1.0))
    solver = gp.SSACSolver(model)
    return lambda: np.array(
        [run["R"][-1] for run in solver.run(number_of_trajectories=runs, seed=1)]
    )


def epydemix_binomial(runs, h):
    from epydemix import EpiModel

    model = EpiModel(compartments=list("SIR"), default_population_size=SIR["people"])
    model.add_transition("S", "I", params=(SIR["beta"], "I"), kind="mediated")
    model.add_transition("I", "R", params=SIR["gamma"], kind="spontaneous")
    start = {"S": SIR["people"] - SIR["first"], "I": SIR["first"], "R": 0}
    first = np.datetime64("2020-01-01")

    def job():
        results = model.run_simulations(
            str(first),
            str(first + SIR["days"]),
            {name: np.array([count]) for name, count in start.items()},
            Nsim=runs,
            dt=h,
            rng=1,
        )
        return results.get_stacked_compartments()["R_total"][:, -1]

    return job
