"""The method of Sun et al., Electronics 14(21) 4238 (2025): prices from an ADMM power flow, then each island alone.

No I/O. docs/study.md says where the paper leaves a choice, and which one is made here.
"""
