"""The methods behind ATCDriver, as ``openmdao cite`` prints them."""

CITATIONS = """
@article{kim2003,
  author = {Kim, H. M. and Michelena, N. F. and Papalambros, P. Y. and Jiang, T.},
  title = {Target Cascading in Optimal System Design},
  journal = {Journal of Mechanical Design}, volume = {125}, number = {3}, year = {2003}
}
@article{tosserams2006,
  author = {Tosserams, S. and Etman, L. F. P. and Papalambros, P. Y. and Rooda, J. E.},
  title = {An Augmented {Lagrangian} Relaxation for Analytical Target Cascading Using the
           Alternating Direction Method of Multipliers},
  journal = {Structural and Multidisciplinary Optimization},
  volume = {31}, number = {3}, year = {2006}
}
@article{boyd2011,
  author = {Boyd, S. and Parikh, N. and Chu, E. and Peleato, B. and Eckstein, J.},
  title = {Distributed Optimization and Statistical Learning via the Alternating Direction
           Method of Multipliers},
  journal = {Foundations and Trends in Machine Learning}, volume = {3}, number = {1}, year = {2011}
}
@article{michelena1997,
  author = {Michelena, N. F. and Papalambros, P. Y.},
  title = {A Hypergraph Framework for Optimal Model-Based Decomposition of Design Problems},
  journal = {Computational Optimization and Applications}, volume = {8}, number = {2}, year = {1997}
}
@article{houska2016,
  author = {Houska, B. and Frasch, J. and Diehl, M.},
  title = {An Augmented {Lagrangian} Based Algorithm for Distributed Nonconvex Optimization},
  journal = {SIAM Journal on Optimization}, volume = {26}, number = {2}, year = {2016}
}
"""
