from types import SimpleNamespace
import numpy as np
T = SimpleNamespace(
 osqp=dict(verbose=False, eps_rel=1e-6, max_iter=5000, check_termination=10, scaling=0, rho=1.5, check_dualgap=False, adaptive_rho_interval=500, eps_prim_inf=1e-9, eps_dual_inf=1e-9),
 start=[1,.1,1,.03], down=[12,12,2,2], up=[20,20,6000,2000], relax=1.5, every=2, until=200, factor=2., noise=3e-4,
 iters=0, wlo=5, whi=2, ptol=3e-4, dtol=4e-4, inner=0.01, inner_min=2e-5, inner_max=1e-3, kappa=0.5, loose=5, turns=6, passes=2, gain=2e-4, tries=3, w=0.6, surprise=3, allow=0.0)
