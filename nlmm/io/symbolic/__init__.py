"""Private: the models of CasADi and PyBaMM, which become MatrixModels.

A PyBaMM model is first turned into a CasADi function. `instructions` replays that function into a
`ScalarGraph`, and `assembly` makes the nodes of one shape the points of one term.
"""
