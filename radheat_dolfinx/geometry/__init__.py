"""From a case to cells, materials, faces and probes. Nothing here needs a solver."""
