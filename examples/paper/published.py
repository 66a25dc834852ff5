"""Tables 1 and 2 of Karl and Pörner (arXiv:1805.03009). Each list has one entry for each step; None is a blank."""

# For each number of cells a side: changed nodes, the order estimate κ, GMRES iterations.
TABLE_1 = {
    64: {
        "nodes": [2490, 818, 417, 317, 179, 102, 48, 13, 6, 2, 0],
        "κ": [None, None, None, 1.3912, 1.0706, 0.3861, 1.0543, 2.4179, 1.2989, 1.4880, 1.7432],
        "GMRES": [87, 74, 66, 61, 57, 53, 51, 48, 45, 42, 35],
    },
    128: {
        "nodes": [9543, 3286, 1617, 1256, 701, 380, 138, 78, 22, 5, 1, 0],
        "κ": [None, None, None, 1.3883, 1.0391, 0.4398, 0.7993, 2.7034, 1.3089, 1.4354, 1.6903, 1.9467],
        "GMRES": [84, 73, 65, 59, 55, 52, 49, 47, 44, 42, 35, 19],
    },
}

# For each α: changed nodes, rate and order of the active-set method, and GMRES iterations of the Newton method.
# At α = 0.01 the paper has the GMRES iterations under the heading of the nodes. At α = 0.001 nothing converged.
TABLE_2 = {
    0.1: {
        "nodes": [12182, 3413, 1046, 0],
        "R": [None, 0.4016, 0.6011, 0.0014],
        "κ_ex": [None, None, 0.5579, 12.9780],
        "GMRES": [10, 10, 10, 11],
    },
    0.01: {
        "nodes": [29083, 13496, 21940, 9486, 8200, 96, 0],
        "R": [None, 0.5903, 0.5924, 0.6014, 0.1720, 0.0204, 1.0030],
        "κ_ex": [None, None, 0.9933, 0.9712, 3.4612, 2.2117, -0.0008],
        "GMRES": [16, 62, 67, 68, 77, 52, 28],
    },
    0.005: {
        "nodes": [41917, 28364, 32196, 14404, 19696, 120, 0],
        "R": [None, 0.6574, 0.5222, 0.4825, 0.3000, 0.0190, 0.7412],
        "κ_ex": [None, None, 1.5488, 1.1218, 1.6519, 3.2912, 0.0756],
        "GMRES": [18, 81, 106, 102, 99, 79, 61],
    },
    0.002: {
        "nodes": [94091, 75566, 25816, 49534, 22188, 8368, 32, 0],
        "R": [None, 0.6210, 0.5949, 0.8378, 0.2105, 0.1897, 0.0585, 1.0005],
        "κ_ex": [None, None, 1.0902, 0.3408, 8.8053, 1.0667, 1.7082, -0.0002],
        "GMRES": [23, 104, 149, 155, 113, 105, 86, 67],
    },
    0.001: {"nodes": [], "R": [], "κ_ex": [], "GMRES": []},
}
