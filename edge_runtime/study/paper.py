"""The figures that the paper prints, for showing beside ours. No experiment reads them."""

CITATION = "Sun et al., Electronics 14(21) 4238 (2025), doi:10.3390/electronics14214238"

# Table 3, in yuan: islands 1 to 3, then the total.
COSTS = {
    "its method": (7274, 20630, -1016.8, 26887.2),
    "centralised": (7532, 23321, -873, 29980),
    "multi-agent": (7305, 21103, -923, 27485),
}
# Table 4: cost function, operating state, device limits, kB.
DISCLOSURE = {
    "its method": ("not exposed", "boundary only", "not exposed", 25),
    "centralised": ("exposed", "exposed", "exposed", 150),
    "multi-agent": ("partly exposed", "exposed", "partly exposed", 80),
}
# Table 5, in yuan.
SCENARIO_COSTS = {
    "its method": (26745.3, 27132.6, 26818.9, 27256.3),
    "centralised": (29832.1, 30245.8, 29912.4, 30379.2),
    "multi-agent": (27342.8, 27731.4, 27415.6, 27854.1),
}
# Table 6, of its method against each: the mean difference, t and p.
T_TESTS = {"centralised": (-3104.1, -9.87, 0.0021), "multi-agent": (-597.7, -5.42, 0.0153)}
# Table 7, by islands: iterations and seconds.
SCALING = {3: (175, 45.2), 5: (193, 78.5), 10: (235, 165.3), 20: (310, 420.7)}
# What section 5.3 says of Figures 12 and 13. At rho 10 it did not converge.
ITERATIONS_BY_RHO = {0.1: 285, 1.0: 175, 10.0: None}
ITERATIONS_BY_START = {"zero": 175, "average": 168, "historical": 162}
