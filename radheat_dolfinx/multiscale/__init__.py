"""The basis of the constraint energy minimising generalised multiscale finite element method.

CEM-GMsFEM (Chung, Efendiev and Leung, 2018) cuts the mesh into coarse blocks, and finds a few
eigenmodes on each. Each mode gives one basis function: the field of least energy, on a patch of
blocks, that has a unit component along that mode and none along the other modes.
"""
