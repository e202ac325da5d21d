"""Linear and mixed-integer programs on HiGHS, and the proofs of lower bounds."""
