"""Interacting species."""

from itertools import pairwise

from trial.families.sketch import Dice, Sketch

NAMES = ["u", "v", "w", "p", "q", "s"]


def food_chain(dice: Dice) -> Sketch:
    """Linear or saturating responses, with a delay in the plant's crowding or in gestation."""
    (rate, size), names = dice.units(), NAMES[: dice.choice([2, 2, 3, 3, 3, 4, 5, 6])]
    values, delay = {"r": rate, "K": size}, dice.choice(["none", "crowding", "gestation"])
    crowding = "u(t - tau)/K" if delay == "crowding" else "u/K"
    reactions = {
        "u": f"r*u*(1 - ({crowding})^1.5)" if dice.chance(0.2) else f"r*u*(1 - {crowding})"
    }
    if delay != "none":
        values["tau"] = dice.about(0.1, 5) / rate
    for level, (food, eater) in enumerate(pairwise(names), 1):
        attack, gain = dice.about(0.5, 5) * rate / size, dice.about(0.2, 1)
        values |= {f"a{level}": attack, f"e{level}": gain}
        values[f"m{level}"] = attack * gain * size * dice.about(0.02, 0.3)
        meal = f"a{level}*{{0}}*{{1}}"
        if level < 3 and dice.chance(0.5):
            values[f"h{level}"] = dice.about(0.3, 4) / size
            meal += f"/(1 + h{level}*{{0}})"
        lag = "(t - tau)" * (delay == "gestation" and level == 1)
        reactions[food] += f" - {meal.format(food, eater)}"
        reactions[eater] = f"e{level}*{meal.format(food + lag, eater + lag)} - m{level}*{eater}"
        if dice.chance(0.6):
            values[f"c{level}"] = attack * gain * dice.about(0.02, 0.5)
            reactions[eater] += f" - c{level}*{eater}^2"
        rate, size = rate * dice.about(0.3, 1), size * dice.about(0.2, 0.8)
    return Sketch(values, reactions)


def competition(dice: Dice) -> Sketch:
    (rate, size), names = dice.units(), NAMES[: dice.choice([2, 2, 3, 3, 4, 5, 6])]
    values: dict[str, float] = {}
    reactions, delayed = {}, dice.sample(names, dice.choice([0, 1, 1, 2]))
    for i, name in enumerate(names, 1):
        values |= {f"r{i}": rate * dice.about(0.2, 5), f"K{i}": size * dice.about(0.5, 2)}
        terms = [name]
        if name in delayed:
            lag = ("tau", "sigma")[delayed.index(name)]
            values[lag] = dice.about(0.2, 3) / values[f"r{i}"]
            terms = [f"{name}(t - {lag})"]
        for j, other in enumerate(names, 1):
            if i != j and dice.chance(2.5 / len(names)):
                values[f"a{i}{j}"] = dice.about(0.1, 3.5 / len(names))
                terms.append(f"a{i}{j}*{other}")
        reactions[name] = f"r{i}*{name}*(1 - ({' + '.join(terms)})/K{i})"
    return Sketch(values, reactions)


def predator_and_prey(dice: Dice) -> Sketch:
    """Leslie-Gower, ratio-dependent, Beddington-DeAngelis, sigmoid and Ivlev predators."""
    rate, size = dice.units()
    values = {"r": rate, "K": size, "a": rate * dice.about(0.5, 4), "H": size * dice.about(0.1, 1)}
    response = dice.choice(
        ["u/(H + u)", "u/(u + H*v/K)", "u/(H + u + v)", "u^2/(H^2 + u^2)", "(1 - exp(-u/H))"]
    )
    lag = "(t - tau)" * dice.chance(0.6)
    if lag:
        values["tau"] = dice.about(0.1, 5) / rate
    if response == "u/(H + u)":
        values["g"] = rate * dice.about(0.03, 1)
        predator = f"g*v*(1 - v{lag}/u{lag})"
    else:
        values |= {
            "e": (gain := dice.about(0.1, 1)),
            "m": gain * values["a"] * dice.about(0.2, 0.8),
        }
        predator = f"e*a*v*{response.replace('u', 'u' + lag)} - m*v"
    return Sketch(values, {"u": f"r*u*(1 - u/K) - a*v*{response}", "v": predator})


def stage_structured_chain(dice: Dice) -> Sketch:
    """Only the part exp(−d τ) of the young predators lives to mature."""
    (rate, size), names = dice.units(), NAMES[: dice.choice([2, 3, 3, 4])]
    tau = dice.about(0.2, 6) / rate
    values = {"r": rate, "K": size, "tau": tau, "d": dice.about(0.03, 0.8) / tau}
    reactions = {"u": "r*u*(1 - u/K)"}
    for level, (food, eater) in enumerate(pairwise(names), 1):
        values |= {
            f"a{level}": dice.about(0.5, 3) * rate / size,
            f"b{level}": dice.about(0.5, 3) * rate / size,
            f"m{level}": dice.about(0.04, 0.3) * rate,
            f"c{level}": dice.about(0.02, 0.4) * rate / size,
        }
        births = "exp(-d*tau)*u(t - tau)*v(t - tau)" if level == 1 else f"{food}*{eater}"
        reactions[food] += f" - a{level}*{food}*{eater}"
        reactions[eater] = f"b{level}*{births} - m{level}*{eater} - c{level}*{eater}^2"
    return Sketch(values, reactions)


def allee_effect(dice: Dice) -> Sketch:
    rate, size = dice.units()
    values, lag = {"r": rate, "K": size, "A": size * dice.about(0.02, 0.5)}, ""
    if dice.chance(0.6):
        values["tau"], lag = dice.about(0.1, 4) / rate, "(t - tau)"
    if dice.chance(0.6):
        reactions = {"u": f"r*u*(1 - u{lag}/K)*(u - A)/K"}
    else:
        values["m"] = rate * dice.about(0.02, 0.3)
        reactions = {"u": f"r*u^2/(A + u)*(1 - u{lag}/K) - m*u"}
    if dice.chance(0.6):
        attack = dice.about(0.3, 3) * rate / size
        values |= {"a": attack, "e": (gain := dice.about(0.1, 1))}
        values["d"] = attack * gain * size * dice.uniform(0.3, 0.95)
        reactions = {"u": reactions["u"] + " - a*u*v", "v": "e*a*u*v - d*v"}
    return Sketch(values, reactions)


def harvesting(dice: Dice) -> Sketch:
    """By effort, by a saturating catch, as in the budworm, above a threshold, or up to a quota."""
    rate, size = dice.units()
    values = {"r": rate, "K": size, "E": rate * dice.about(0.05, 0.8)}
    catch = dice.choice(
        ["E*u", "E*K*u/(T + 3*u)", "E*K*u^2/(T^2 + 4*u^2)", "E*max(0, u - T)", "E*min(u, T)"]
    )
    if "T" in catch:
        values["T"] = size * dice.about(0.05, 0.7)
    lag = "(t - tau)" * dice.chance(0.6)
    if lag:
        values["tau"] = dice.about(0.2, 3) / rate
    reactions = {"u": f"r*u*(1 - u{lag}/K) - {catch}"}
    if dice.chance(0.5):
        values |= {"a": rate * dice.about(0.5, 3), "H": size * dice.about(0.1, 1)}
        values["m"] = values["a"] * dice.about(0.05, 0.3)
        reactions = {"u": reactions["u"] + " - a*u*v/(H + u)", "v": "0.5*a*u*v/(H + u) - m*v"}
    return Sketch(values, reactions)
