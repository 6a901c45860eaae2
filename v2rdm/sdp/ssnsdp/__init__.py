"""The first-order solver: ADMM and semismooth Newton steps on one fixed-point map."""
