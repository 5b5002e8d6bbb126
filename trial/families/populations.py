"""One population, perhaps in stages, and epidemics."""

from trial.families.sketch import Dice, Sketch


def maturation(dice: Dice) -> Sketch:
    """Ricker, Mackey-Glass or crowded adults, recruited with the survival exp(−d τ)."""
    rate, size = dice.units()
    tau = dice.about(0.3, 15) / rate
    values = {"m": rate, "b": rate * dice.about(5, 400), "K": size, "tau": tau}
    values["d"] = dice.about(0.05, 2.5) / tau
    births, deaths = dice.choice(
        [
            ("{0}*exp(-{0}/K)", "m*u"),
            (f"{{0}}/(1 + ({{0}}/K)^{dice.choice([2, 4, 6, 10])})", "m*u"),
            ("{0}", "m*u^2/K"),
        ]
    )
    recruits = f"b*exp(-d*tau)*{births.format('u(t - tau)')}"
    reactions = {"u": f"{recruits} - {deaths}"}
    if dice.chance(0.3):
        reactions["young"] = f"b*{births.format('u')} - d*young - {recruits}"
    # The young must start as the sum of past births, which an arbitrary history is not.
    return Sketch(values, reactions, run_chance=0.0 if "young" in reactions else 0.15)


def blood_cells(dice: Dice) -> Sketch:
    """Mackey and Glass's equation, through period doubling into chaos."""
    rate, size = dice.units()
    values = {"b": 0.2 * rate, "m": 0.1 * rate, "K": size, "tau": dice.uniform(6, 24) / rate}
    reactions = {"u": "b*u(t - tau)/(1 + (u(t - tau)/K)^10) - m*u"}
    time = {"end": dice.uniform(900, 2000) / rate}
    return Sketch(values, reactions, {"u": rate}, 2.0, run_chance=0.8, time=time, cells=3)


def crowded_births(dice: Dice) -> Sketch:
    """Births or infections that are all delayed, so that nothing keeps the density positive, and
    the equilibrium passes through the empty one."""
    rate, size = dice.units()
    values = {"m": rate, "b": rate * dice.about(1.2, 4), "K": size}
    values["tau"] = dice.about(0.2, 6) / rate
    reactions = {"u": "b*u(t - tau)*(1 - u(t - tau)/K) - m*u"}
    if dice.chance(0.5):
        values["w"] = rate * dice.about(0.05, 1)
        cases = "b*S(t - tau)*I(t - tau)/K"
        reactions = {"S": f"w*(K - S) - {cases}", "I": f"{cases} - m*I"}
    return Sketch(values, reactions, vary=["b", "m"], run_chance=0.0)


def kink_at_equilibrium(dice: Dice) -> Sketch:
    """Management that acts on the distance from a target, with no second or third derivative."""
    rate, size = dice.units()
    values = {"r": rate, "K": size, "tau": dice.about(0.5, 3) / rate}
    values["c"] = rate * dice.about(0.1, 3)
    control = dice.choice(["(u/K - 1)*abs(u/K - 1)", "max(0, u/K - 1)^2", "abs(u/K - 1)^3"])
    return Sketch(values, {"u": f"r*u*(1 - u(t - tau)/K) - c*u*{control}"}, vary=["tau", "r"])


def hostile_surroundings(dice: Dice) -> Sketch:
    """Zero boundary values, on either side of the critical patch size."""
    rate, size = dice.units()
    values = {"r": rate, "K": size, "D": dice.about(0.01, 10)}
    lag = "(t - tau)" * dice.chance(0.4)
    if lag:
        values["tau"] = dice.about(0.2, 2.5) / rate
    length = dice.about(2, 15) * (values["D"] / rate) ** 0.5
    release = f"{dice.about(0.1, 300):.3g}*K*sin(pi*x/L)^{dice.choice([2, 40])}"
    return Sketch(
        values,
        {"u": f"r*u*(1 - u{lag}/K)"},
        {"u": "D"},
        length,
        zero_boundary=True,
        vary=["r", "D", "L"],
        run_chance=0.6,
        initial={"u": "0.5*K*sin(pi*x/L)" if lag else release},
        time={"end": dice.about(20, 80) / rate},
    )


def epidemic(dice: Dice) -> Sketch:
    """SIR, SIRS and SEIR with births and deaths, and a delay in transmission."""
    rate, size = dice.units()
    values = {"g": rate, "m": rate * dice.about(0.003, 0.3), "N": size}
    values["beta"] = dice.about(1.2, 12) * (rate + values["m"]) / size
    infectious = "I(t - tau)" if dice.chance(0.6) else "I"
    if "tau" in infectious:
        values["tau"] = dice.about(0.1, 5) / rate
    cases = f"beta*S*{infectious}"
    if dice.chance(0.4):
        values["c"] = dice.about(1, 100) / size
        cases += dice.choice([f"/(1 + c*{infectious})", f"*exp(-c*{infectious})"])
    reactions = {"S": f"m*(N - S) - {cases}", "I": f"{cases} - (g + m)*I", "R": "g*I - m*R"}
    if dice.chance(0.4):
        values["k"] = rate * dice.about(0.3, 5)
        reactions |= {"E": f"{cases} - (k + m)*E", "I": "k*E - (g + m)*I"}
    if dice.chance(0.4):
        values["w"] = rate * dice.about(0.01, 0.5)
        reactions |= {"S": reactions["S"] + " + w*R", "R": reactions["R"] + " - w*R"}
    return Sketch(values, reactions)


def closed_epidemic(dice: Dice) -> Sketch:
    """SIS or SIRS with a conserved total, so that the equilibria form a line."""
    rate, size = dice.units()
    values = {"g": rate, "beta": dice.about(1.5, 8) * rate / size}
    susceptible = values["g"] / values["beta"]
    rest = size - susceptible
    if dice.chance(0.3):
        reactions = {"S": "g*I - beta*S*I", "I": "beta*S*I - g*I"}
        near = {"S": susceptible, "I": rest}
    else:
        values["w"] = rate * dice.about(0.05, 1)
        lag = "(t - tau)" * dice.chance(0.6)
        if lag:
            values["tau"] = dice.about(0.1, 1.2) / values["w"]
        reactions = {"S": f"w*R{lag} - beta*S*I", "I": "beta*S*I - g*I", "R": f"g*I - w*R{lag}"}
        share = values["w"] / (values["w"] + rate)
        near = {"S": susceptible, "I": rest * share, "R": rest * (1 - share)}
    initial = {name: f"{value:.4g}*(1 + 0.1*cos(pi*x/L))" for name, value in near.items()}
    delayed = "tau" in values
    return Sketch(
        values,
        reactions,
        near=near,
        vary=["tau"] * delayed,
        initial=initial,
        run_chance=0.0 if delayed else 0.3,  # with the delay, R can turn negative
    )
