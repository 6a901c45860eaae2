"""An estimate of the FCI energy, from the error that the conditions make where FCI is cheap."""
