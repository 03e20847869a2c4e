"""The PDE itself in the Laplace domain: its response, poles, stability and margins."""
