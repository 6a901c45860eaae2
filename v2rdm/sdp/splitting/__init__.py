"""The first-order phases: ADMM, its acceleration and scaling, and semismooth Newton."""
