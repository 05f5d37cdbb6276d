"""Functions of the parameters, prediction, simulation, planning and embedding."""
