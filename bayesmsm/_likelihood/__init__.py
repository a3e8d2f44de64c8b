"""From histories and a model to arrays, the PyTensor Ops and the PyMC model."""
