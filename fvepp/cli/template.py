"""The sections that `fvepp new` adds to a built-in model, to make a case that runs."""

_HABITATS = {
    "lotka-volterra": ("square", "size = 20", 0.4, 300, "[10, 10]"),
    "cavani-farkas": ("hexagon", "side = 55", 3, 3000, "[0, 0]"),
    "holling-tanner": ("square", "size = 30", 0.5, 1000, "[15, 15]"),
    "ratio-dependent": ("interval", 'size = "pi"', 0.04, 1000, "[1]"),
}
_WAVES = """
# For `fvepp waves`. With a speed, it also integrates the orbit from `start`.
# [waves]
# speed = 1.9
# start = [1.1, 0, 1.25, 0]   # prey, its slope, predator, its slope
"""
_RUN = """
# A parameter may ask the analysis: tau = "1.2 * critical()" is 20% past the loss of stability.
# Boundaries have no flux. To change that, add to a species: boundary.all = {{ value = 0 }}

[domain]
shape = "{0}"   # interval, square, rectangle, box, disk, hexagon, polygon; or file = "lake.geojson"
{1}
h = {2}   # the mesh's edge length

[time]
end = {3}
# tolerance = 1e-5   # of the error-controlled steps; or a fixed step = 0.1

[output]
every = {5:g}   # time between snapshots of the fields
probes = {{ middle = {4} }}   # points whose densities go into series.csv
"""


def template(model: str) -> str:
    habitat = _HABITATS.get(model)
    return _RUN.format(*habitat, habitat[3] / 50) if habitat else _WAVES
